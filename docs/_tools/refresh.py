"""Run the manual's pages and the README, and bring their outputs, tables and pictures up to date.

Usage: python -m docs._tools.refresh [--check] [--jobs 2] [PAGE.md ...]
"""

import argparse
import contextlib
import difflib
import itertools
import multiprocessing
import os
import sys
import tempfile
import traceback
from functools import partial
from pathlib import Path

from docs._tools import pages, pictures, running

DOCS = Path(__file__).resolve().parents[1]
PICTURES = DOCS / "pictures"


def all_pages():
    return [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]


def pictures_in_use(page):
    blocks = [piece for piece in _pieces(page) if isinstance(piece, pages.Block)]
    return {page.parent / picture.path for block in blocks for picture in block.pictures}


def _pieces(page):
    return pages.parse(page.read_text(encoding="utf-8"))


def refresh(page, write):
    """Run one page. Give what was stale in it, and the error that stopped it, if any."""
    pieces, variables, stale = _pieces(page), {"__name__": "__main__"}, []
    numbered = (PICTURES / f"{page.stem.lower()}-{n}.png" for n in itertools.count(1))
    taken = pictures_in_use(page)
    free_paths = (path for path in numbered if path not in taken)
    running.set_look()
    with tempfile.TemporaryDirectory() as scratch, _working_in(scratch):
        for block in (piece for piece in pieces if isinstance(piece, pages.Block)):
            try:
                text, figures = running.run(block, page, variables)
            except Exception:
                return stale, f"{page.name}:{block.line} failed.\n{traceback.format_exc()}"
            found = _update_text(block, text)
            found += _update_pictures(block, figures, page, free_paths, write)
            stale += [f"{page.name}:{block.line}: {what}" for what in found]
    if write and stale:
        page.write_text("".join(map(str, pieces)), encoding="utf-8")
    return stale, None


@contextlib.contextmanager
def _working_in(folder):
    """A page may write files."""
    before = os.getcwd()
    os.chdir(folder)
    try:
        yield
    finally:
        os.chdir(before)


def _update_text(block, text):
    if block.kind == "checked" or pages.same_output(block.text, text):
        return []
    lines = (each.strip("\n").splitlines() for each in (block.text, text))
    changes = list(difflib.unified_diff(*lines, n=0, lineterm=""))[2:]
    block.text = text
    return ["\n".join(["the output has changed.", *changes])]


def _update_pictures(block, figures, page, free_paths, write):
    """A block's pictures keep their files and their descriptions, in order."""
    stale = ["a picture is no longer drawn."] * (len(block.pictures) > len(figures))
    del block.pictures[len(figures) :]
    for figure in figures[len(block.pictures) :]:
        path = next(free_paths).relative_to(page.parent).as_posix()
        block.pictures.append(pages.Picture(pictures.describe(figure), path))
    for figure, picture in zip(figures, block.pictures):
        image, path = pictures.render(figure), page.parent / picture.path
        if path.exists() and pictures.looks_the_same(image, path):
            continue
        if write or not path.exists() or pictures.is_comparable(path):
            stale.append(f"{picture.path} is new or has changed.")
        if write:
            pictures.save(image, path)
    return stale


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, help="by default, all")
    parser.add_argument("--check", action="store_true", help="write nothing, and fail if stale")
    parser.add_argument("--jobs", type=int, default=2, help="pages that run at once")
    options = parser.parse_args()
    os.environ["TQDM_MININTERVAL"] = "inf"  # no progress bar is ever drawn
    chosen, failed = [page.resolve() for page in options.pages] or all_pages(), False
    # Each page has a process of its own, so that none depends on what another has set.
    with multiprocessing.get_context("spawn").Pool(options.jobs, maxtasksperchild=1) as pool:
        for stale, error in pool.imap_unordered(partial(refresh, write=not options.check), chosen):
            for report in [*stale, *filter(None, [error])]:
                print(report if options.check or report is error else report.splitlines()[0])
            failed |= bool(error) or (options.check and bool(stale))
        pool.close()
        pool.join()
    unused = set(PICTURES.glob("*.png")).difference(*map(pictures_in_use, all_pages()))
    for path in sorted(unused) if not (options.pages or failed) else ():
        print(f"No page shows {path.name}.")
        if options.check:
            failed = True
        else:
            path.unlink()
    if failed and options.check:
        print("To bring the manual up to date: python -m docs._tools.refresh")
    sys.exit(failed)


if __name__ == "__main__":
    main()
