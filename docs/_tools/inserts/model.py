"""The unseen code of model.md."""

import numpy as np
from matplotlib import pyplot

import smcensored as smc


def kinds_of_rows():
    BLUE, GREY = "#0072B2", "0.85"
    kinds = [  # name, example, interval, window
        ("Exact", "failed at 5", (5, 5), (0, 10)),
        ("Right-censored", "still running at 6", (6, 10), (0, 10)),
        ("Left-censored", "below a detection limit of 3", (0, 3), (0, 10)),
        ("Interval-censored", "failed between inspections at 4 and 7", (4, 7), (0, 10)),
        ("Left-truncated", "entered the study at 3, failed at 7", (7, 7), (3, 10)),
        ("Right-truncated", "failed at 4, reported only if by 7", (4, 4), (0, 7)),
    ]
    figure, ax = pyplot.subplots(figsize=(7, 3.9), layout="constrained")
    for y, (_, example, (lower, upper), window) in enumerate(kinds):
        ax.plot([0, 10], [y, y], color=GREY, linewidth=1)
        ax.text(sum(window) / 2, y - 0.22, example, ha="center", fontsize=9)
        if lower == upper:
            (point,) = ax.plot(lower, y, "o", color=BLUE)
        else:
            (bar,) = ax.plot([lower, upper], [y, y], color=BLUE, linewidth=5, solid_capstyle="butt")
        if lower < upper == 10:
            ax.plot(10, y, ">", color=BLUE, markersize=11, clip_on=False)
        for start, stop in [(0, window[0]), (window[1], 10)]:
            if start < stop:
                unseen = ax.barh(
                    y, stop - start, 0.45, start, color="white", ec="0.5", hatch="////"
                )
    ax.set(yticks=range(6), yticklabels=[kind[0] for kind in kinds], xlim=(0, 10), ylim=(5.5, -0.6))
    ax.set_xlabel("Response")
    ax.tick_params(left=False)
    ax.spines[["top", "right", "left"]].set_visible(False)
    labels = ["The value", "The value is in here", "The row would be missing"]
    _ = figure.legend(
        [point, bar, unseen], labels, loc="outside upper right", ncols=3, frameon=False
    )


def time_and_hazard_ratios():
    baseline = smc.LogNormal.distribution(scale=2, sigma=0.7)
    curves = {
        "Baseline": baseline,
        "Time ratio 1/2": smc.LogNormal.distribution(scale=1, sigma=0.7),
        "Hazard ratio 2": smc.LogNormal.distribution(
            scale=2, sigma=0.7, effect="hazard", relative_hazard=2
        ),
    }
    _, (left, right) = pyplot.subplots(1, 2, figsize=(7.4, 3), layout="constrained")
    times = np.linspace(0.01, 6, 200)
    smc.graphics.plot_survival(curves, at=times, ax=left)
    smc.graphics.plot_hazard(curves, at=times, ax=right)
    right.get_legend().remove()
    for ax in (left, right):
        ax.set(xlabel="Time", title="")
