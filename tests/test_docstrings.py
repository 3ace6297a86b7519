"""The examples in docstrings run, and the formula of each family is the one that it computes."""

import doctest
import importlib
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import smcensored as smc
from tests.families import CLASSES

PACKAGE = Path(smc.__file__).parent
WITH_EXAMPLES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>>" in path.read_text(encoding="utf-8")
]
# From the little LaTeX that the formulas use to Python.
TRANSLATION = {
    r"\\mathrm\{(\w+)\}": r"\1",
    r"\\(left|right|frac)": "",
    r"\\(,|cdot)": "*",
    r"\}\{": ")/(",
    r"\|(.*?)\|": r"abs(\1)",
    r"\{": "(",
    r"\}": ")",
    r"\^": "**",
    r"\\|\n": "",
}
FUNCTIONS = {"Phi": special.ndtr, "Gamma": special.gamma} | vars(np)
VALUES = {"loc": 0.7, "scale": 1.3, "shape": 1.7, "sigma": 0.6, "Q": -0.4, "theta": -0.35}
VALUES |= {"power": 2.2, "a": 1.4, "b": 0.8, "m": 3, "rate": 0.3, "threshold": 0.2}
VALUES |= {"censoring_scale": 5}


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_examples(name):
    # From the source, since doctest's own search misses classes whose __module__ is public.
    module = importlib.import_module(name.removesuffix(".__init__"))
    source = Path(module.__file__).read_text(encoding="utf-8")
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    for docstring in re.findall(r'"""(.*?)"""', source, re.S):
        test = doctest.DocTestParser().get_doctest(docstring, dict(vars(module)), name, name, 0)
        runner.run(test)
    assert runner.tries
    assert not runner.failures


@pytest.mark.parametrize(
    "family", [cls for cls in CLASSES if cls not in (smc.PiecewiseExponential, smc.RoystonParmar)]
)
def test_the_formula_is_the_one_computed(family):
    formula = re.search(r"\.\. math::\n\n(.*?)\n\n", family.__doc__, re.S)[1]
    for latex, python in TRANSLATION.items():
        formula = re.sub(latex, python, formula)
    space = FUNCTIONS | VALUES | {"y": np.array([0.4, 1.1, 2.5])}
    for equation in reversed(re.split(r",\s*quad", formula)):
        left, right = map(str.strip, equation.split("="))
        space[left] = eval(right, space)
    options = dict.fromkeys(family._option_names, VALUES["m"])
    given = {name: VALUES[name] for name in family._make_family(**options).names}
    which = {"f(y)": "pdf", "F(y)": "cdf", "S(y)": "sf", "h(y)": "hazard"}[left]
    computed = getattr(family.distribution(**given, **options), which)(space["y"])
    assert_allclose(computed, space[left])
