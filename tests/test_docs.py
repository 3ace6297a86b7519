"""The README and the examples run. ``docs._tools.refresh`` runs the manual's pages."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats

import smcensored as smc
from tests.families import CLASSES

ROOT = Path(__file__).parent.parent
README = ROOT / "README.md"
PAGES = [README, *sorted(ROOT.glob("docs/*.md"))]
EXAMPLES = sorted(set(ROOT.glob("docs/examples/*.py")) - {ROOT / "docs/examples/common.py"})


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


def test_the_readme_runs_and_prints_what_it_shows(capsys):
    exec("\n".join(blocks(README, "python")), {})
    printed = " ".join(capsys.readouterr().out.split())
    assert all(" ".join(shown.split()) in printed for shown in blocks(README, "text"))


def anchors(page):
    """The link targets that a code host makes of a page's headings."""
    prose = re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.M | re.S)
    headings = re.findall(r"^#+ (.*)", prose, re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_is_plain_markdown_whose_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    assert not re.search(r"^(```|:::)\{|# hidden", text, re.M)
    prose = re.sub(r"^```.*?^```|`[^`\n]*`", "", text, flags=re.M | re.S)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_index_and_the_contents_lead_to_every_page():
    index, contents = ((ROOT / "docs" / n).read_text("utf-8") for n in ("index.md", "contents.rst"))
    names = {page.stem for page in PAGES} - {"README", "index"}
    assert {name for name in names if f"({name}.md" not in index} == set()
    assert names - set(contents.split()) == set()


def test_the_summary_tables_have_every_public_name():
    text = "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/api/*.rst"))
    listed = set(re.findall(r"^   ~?(?:smcensored\.)?([\w.]+)$", text, re.M))
    values = {name: getattr(smc, name) for name in smc.__all__}
    wanted = {name for name, value in values.items() if callable(value)}
    for name, value in values.items():
        wanted |= {f"{name}.{member}" for member in getattr(value, "__all__", ())}
    assert wanted - listed == set()


def test_the_reference_has_every_public_name():
    text = "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/api/*.rst"))
    listed = re.findall(r"^\.\. (?:auto\w+|data):: (?:smcensored\.)?(\w+)$", text, re.M)
    assert sorted(listed) == sorted(set(smc.__all__) - {"__version__"})


def test_every_error_and_warning_is_explained():
    text = (ROOT / "docs/errors.md").read_text(encoding="utf-8")
    names = [name for name in smc.__all__ if name.endswith(("Error", "Warning"))]
    assert [name for name in names if f"`{name}`" not in text] == []


@pytest.mark.filterwarnings("ignore::smcensored.BoundaryWarning")
@pytest.mark.parametrize("script", EXAMPLES, ids=lambda script: script.stem)
def test_examples(script, monkeypatch, capsys, tmp_path):
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", [script.name, "--quick"])
    runpy.run_path(str(script), run_name="__main__")
    expected = {
        "quickstart": "AIC: 305.885",
        "laplace_grouped": "-151.476",
        "middle_censoring": "0.873866",
        "random_censoring": "49.576",
        "power_series": "-389.709",
        "half_logistic": "0.778017",
    }
    assert expected[script.stem] in capsys.readouterr().out
    assert script.stem == "quickstart" or list(tmp_path.glob("figures/*.png"))


def test_the_table_of_families_is_whole_and_maps_to_scipy():
    text, y = (ROOT / "docs/families.md").read_text(encoding="utf-8"), np.array([0.4, 3.0])
    assert [cls.__name__ for cls in CLASSES if f"`{cls.__name__}`" not in text] == []
    assert f"{len(CLASSES)} families" in README.read_text(encoding="utf-8")
    for ours, theirs in [
        (
            smc.GeneralizedGamma.distribution(scale=2, sigma=0.4, Q=-0.5),
            stats.gengamma(4, -1.25, scale=2 * 4**0.8),
        ),
        (
            smc.GeneralizedHalfNormal.distribution(scale=2, shape=1.5),
            stats.gengamma(0.5, 3, scale=2 * 2 ** (1 / 3)),
        ),
        (smc.Gompertz.distribution(scale=2, shape=1.5), stats.gompertz(1.5, scale=2)),
        (smc.LogLaplace.distribution(scale=2, shape=1.5), stats.loglaplace(1.5, scale=2)),
        (smc.LogLogistic.distribution(scale=2, shape=1.5), stats.fisk(1.5, scale=2)),
        (smc.InverseWeibull.distribution(scale=2, shape=1.5), stats.invweibull(1.5, scale=2)),
    ]:
        assert_allclose(ours.pdf(y), theirs.pdf(y))
