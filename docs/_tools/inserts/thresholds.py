"""The unseen code of thresholds.md."""

import pandas as pd

from docs._tools.inserts import DOCS, show_table


def threshold_misses():
    cells = pd.read_csv(DOCS / "benchmarks" / "coverage.csv").query("part == 'threshold'")
    misses = cells.set_index(["method", "quantity"])[["below", "above"]]
    rows = [
        [
            f'`"{method}"`',
            *(
                "{:.1f}, {:.1f}".format(*misses.loc[method, q])
                for q in ("coefficient", "threshold")
            ),
        ]
        for method in ("wald", "boot-t", "auto")
    ]
    show_table(["Method", "Scale", "Threshold"], rows)


def claims(limits):
    assert limits.lower["threshold"] < 0 < limits.upper["threshold"]
