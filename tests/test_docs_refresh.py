"""The command that keeps the outputs and pictures of the manual true."""

import pytest

from docs._tools import pages, refresh, running

PAGE = """# Title

```python
from matplotlib import pyplot

x = 2 / 3
print(f"{x:.4f}")
pyplot.plot([0, x])
x > 0
```

Prose stays.
"""


@pytest.fixture
def page(tmp_path, monkeypatch):
    monkeypatch.setattr(refresh, "PICTURES", tmp_path / "pictures")
    monkeypatch.setattr(running, "set_look", lambda: None)  # it would change the other tests' look
    (path := tmp_path / "page.md").write_text(PAGE, encoding="utf-8")
    return path


def test_a_page_is_filled_in_once_and_found_stale_when_its_code_changes(page):
    assert len(refresh.refresh(page, write=False)[0]) == 2
    assert page.read_text() == PAGE
    refresh.refresh(page, write=True)
    filled, picture = page.read_text(), page.parent / "pictures" / "page-1.png"
    assert "```\n\n```text\n0.6667\nTrue\n```\n\n![](pictures/page-1.png)\n\nProse stays." in filled
    written = picture.stat().st_mtime_ns
    assert refresh.refresh(page, write=True) == ([], None)
    assert (page.read_text(), picture.stat().st_mtime_ns) == (filled, written)
    page.write_text(filled.replace("2 / 3", "4 / 3"))
    output, drawing = refresh.refresh(page, write=False)[0]
    assert "+1.3333" in output and "page-1.png" in drawing


@pytest.mark.parametrize(
    ("code", "error"),
    [
        ("import warnings; warnings.warn('odd')", "UserWarning: odd"),
        ("x = 1  # warns: UserWarning", "gave no UserWarning"),
        ("1 / 0", "ZeroDivisionError"),
    ],
)
def test_an_error_or_a_surprising_warning_stops_a_page(page, code, error):
    page.write_text(f"```python\n{code}\n```\n")
    assert error in refresh.refresh(page, write=True)[1]


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("a  0.1234\n=====", "a 0.1235\n======", True),
        ("0.1234", "0.1254", False),
        ("23456.1", "23457.9", True),
        ("1.2e-05", "1.3e-05", True),
        ("1.2e-05", "1.2e-04", False),
        ("3.1e-16", "-0.0", True),
        ("228 rows", "227 rows", False),
        ("converged", "boundary", False),
        ("0.5 NaN", "0.5 0.2", False),
    ],
)
def test_only_the_last_digits_may_differ(old, new, same):
    assert pages.same_output(old, new) == same
