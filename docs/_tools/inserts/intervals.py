"""The unseen code of intervals.md."""

import pandas as pd
from matplotlib import pyplot

from docs._tools.inserts import DOCS, show, show_table

cells = pd.read_csv(DOCS / "benchmarks" / "coverage.csv")
cells["worst"] = cells[["below", "above"]].max(axis=1)
cells["least"] = cells[["below", "above"]].min(axis=1)
part = dict(list(cells.groupby("part")))


def misses_by_events():
    styles = {
        "wald": ("#000000", "o"),
        "profile": ("#E69F00", "s"),
        "rstar": ("#0072B2", "D"),
        "pivot": ("#009E73", "^"),
        "boot-r": ("#56B4E9", "v"),
        "boot-t": ("#D55E00", "x"),
        "bca": ("#CC79A7", "+"),
        "boot-p": ("#999999", "."),
        "boot-frw": ("#8C6D31", "*"),
    }
    figure, axes = pyplot.subplots(1, 2, figsize=(8, 3.8), sharey=True, layout="constrained")
    titles = {"type I": "Stopped at a time (type I)", "type II": "Stopped at a failure (type II)"}
    for ax, (plan, title) in zip(axes, titles.items()):
        worst = (
            part["events"][part["events"].plan == plan].groupby(["method", "events"]).worst.max()
        )
        ax.axhspan(1.5, 3.5, color="0.92")
        for method, (colour, marker) in styles.items():
            ax.loglog(worst[method], marker=marker, color=colour, label=method, linewidth=1)
        counts, shares = sorted(set(part["events"].events)), [2.5, 5, 10, 20, 40]
        ax.set(title=title, xlabel="Failures", ylim=(2, 60))
        ax.set_xticks(counts, counts), ax.set_yticks(shares, shares), ax.minorticks_off()
    axes[0].set_ylabel("Misses in the worse tail (%)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)


def coverage_of_auto():
    def spread(rows, mark=True):
        low, high = rows.least.min(), rows.worst.max()
        text = f"{low:.1f}–\N{WORD JOINER}{high:.1f}"
        return f"**{text}**" if mark and (low < 1.5 or high > 3.5) else text

    plans = ["type I", "type II", "progressive hybrid", "random", "interval"]
    for covariates, title in [(False, "One sample"), (True, "Regression")]:
        grid = part["grid"][part["grid"].covariates == covariates]
        auto, wald = grid[grid.method == "auto"], grid[grid.method == "wald"]
        rows = [
            [
                family,
                *(spread(own[own.plan == plan]) for plan in plans),
                spread(wald[wald.family == family], False),
            ]
            for family in sorted(set(grid.family), key=str.lower)
            for own in [auto[auto.family == family]]
        ]
        show_table([f'{title}, `"auto"`', *plans, "Wald, all plans"], rows)
    grid = part["grid"]
    lost = (100 * grid.no_maximum / (grid.samples + grid.no_maximum)).max()
    show(
        f"Each cell has {(grid.samples + grid.no_maximum).min():,} simulated samples, so a tail "
        "has a standard error of 0.25. A missing limit counts as a miss. A sample whose likelihood "
        f"has no maximum has no interval, and is left out: at most {lost:.1f}% of a cell."
    )


def smallest_tests():
    small, methods = part["smallest"], ["wald", "profile", "boot-t", "auto"]
    rows = [
        [plan, f"{own.no_maximum.iloc[0] / 40:.0f}%"]
        + [
            "{:.1f}, {:.1f}".format(*own.set_index("method").loc[m, ["below", "above"]])
            for m in methods
        ]
        for plan, own in small.groupby("plan")
    ]
    assert (small.samples + small.no_maximum == 4000).all()
    show_table(["Time limit", "No failure", *methods], rows)


def wald_misses():
    wald = pd.concat([part["grid"].query("method == 'wald'"), part["wald"]])
    size = wald.groupby(["family", "covariates"]).events.transform("max") / 25
    assert set(size) == {1, 2, 4}
    wald["each"] = (wald.events / size).map(
        lambda e: f"{e:.0f}" if e > 10 else "10" if e == 10 else "3 to 5"
    )
    worst = wald.groupby(["each", "family", "plan", "covariates"]).worst.max().groupby("each")
    rows = [
        [e, f"{worst.median()[e]:.1f}%", f"{worst.max()[e]:.1f}%"] for e in ("3 to 5", "10", "25")
    ]
    show_table(["Events for each coefficient", "In the median cell", "In the worst cell"], rows)


def failures(motors):
    assert motors.failed.sum() == 17
