"""Running the blocks of one page, as a session of Python would, and catching what they give."""

import ast
import contextlib
import importlib
import inspect
import io
import re
import textwrap
import warnings

import matplotlib
import pandas as pd
from matplotlib import pyplot
from matplotlib.figure import Figure

WIDTH = 95  # characters of output that fit a page with no scrolling


def set_look():
    """Make outputs the same on every machine, whatever its terminal and its settings."""
    matplotlib.rcdefaults()
    matplotlib.use("Agg")
    matplotlib.rcParams["figure.figsize"] = (6.4, 4)
    pd.set_option("display.precision", 4, "display.width", WIDTH, "display.max_columns", 20)


def run(block, page, variables):
    """What a block prints, and the figures that it makes. ``variables`` are the page's so far."""
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), _only_expected_warnings(block.source):
        if block.kind == "python":
            _execute("\n" * block.line + block.source, str(page), variables)
        else:
            module = importlib.import_module(f"{__package__}.inserts.{page.stem}")
            function = getattr(module, block.source)
            function(*(variables[name] for name in inspect.signature(function).parameters))
    figures = [pyplot.figure(number) for number in pyplot.get_fignums()]
    pyplot.close("all")
    return "\n".join(line.rstrip() for line in printed.getvalue().splitlines()), figures


def _execute(code, filename, variables):
    """Run the code, and print the value of a last expression unless a semicolon ends it."""
    tree = ast.parse(code, filename)
    shows = isinstance(tree.body[-1], ast.Expr) and not code.rstrip().endswith(";")
    last = ast.Expression(tree.body.pop().value) if shows else None
    exec(compile(tree, filename, "exec"), variables)
    value = last and eval(compile(last, filename, "eval"), variables)
    if value is not None and not isinstance(value, Figure):
        print(value)


@contextlib.contextmanager
def _only_expected_warnings(code):
    """Any warning is an error, but those that the code names in ``# warns: NameWarning``.

    Each of those is printed, and must be given.
    """
    expected = set(re.findall(r"# warns: (\w+)", code))
    awaited = set(expected)

    def showwarning(message, category, *_, **__):
        if category.__name__ not in expected:
            raise message
        awaited.discard(category.__name__)
        print(textwrap.fill(f"{category.__name__}: {message}", WIDTH))

    with warnings.catch_warnings():
        warnings.showwarning = showwarning
        warnings.simplefilter("always")
        others = "(?!smcensored|__main__)"
        warnings.filterwarnings("ignore", category=DeprecationWarning, module=others)
        warnings.filterwarnings("ignore", category=PendingDeprecationWarning)
        yield
    if awaited:
        raise AssertionError(f"The block gave no {', '.join(sorted(awaited))}.")
