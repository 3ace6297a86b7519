"""The command line of the examples, and how they print and save."""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib import pyplot


def arguments(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="run a small study")
    parser.add_argument("--out", type=Path, default=Path("figures"), help="the folder for figures")
    return parser.parse_args()


def show(title, table):
    text = (
        table.to_string(float_format="{:.6g}".format)
        if isinstance(table, pd.DataFrame | pd.Series)
        else table
    )
    print(f"\n{title}\n{text}")


def panels(rows, columns):
    figure, axes = pyplot.subplots(
        rows, columns, figsize=(4.5 * columns, 3.6 * rows), layout="constrained"
    )
    return figure, axes.ravel()


def save(figure, folder, name):
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / f"{name}.png", dpi=110)
    pyplot.close(figure)
    print(f"Saved {folder / name}.png")
