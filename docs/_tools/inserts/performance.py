"""The unseen code of performance.md."""

import re

import matplotlib.pyplot as plt
import pandas as pd

from docs._tools.inserts import DOCS, record, show, show_table

cases = {
    (path.stem, name): case
    for path in sorted((DOCS / "benchmarks").glob("*.json"))
    if isinstance(found := record(path.stem), dict)
    for name, case in found.items()
    if isinstance(case, dict) and {"topic", "work", "figures"} <= set(case)
}
unshown = {key: dict(case["figures"]) for key, case in cases.items()}


def worded(text):
    return re.sub(r"10\^(\d)", lambda m: "10" + "⁰¹²³⁴⁵⁶⁷⁸⁹"[int(m[1])], text.rstrip("."))


def number(value):
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.2g}"


def show_figures(keys, word=""):
    """Those figures of these cases that have the word, and have not been shown."""
    rows = []
    for key in keys:
        names = [name for name in unshown.get(key, {}) if word in name]
        for name in names:
            work = worded(cases[key]["work"]) if name == names[0] else ""
            rows.append([work, worded(name), number(unshown[key].pop(name))])
    if rows:
        show_table(["Work", "Figure", "Value"], rows)


if any(case.get("busy") for case in cases.values()):
    show("**Some figures were taken on a busy machine, and are only rough.**")


def against_peers():
    PEERS = {"survreg": "o", "survival": "s", "lifelines": "^", "surpyval": "D"}
    races = {}
    for key, figures in unshown.items():
        if own := {p: figures.pop(n) for p in PEERS if (n := f"times faster than {p}") in figures}:
            races[worded(cases[key]["work"])] = {"seconds": figures.pop("seconds", None), **own}
    races = pd.DataFrame(races, ["seconds", *PEERS], dtype=float).T

    figure, ax = plt.subplots(figsize=(8, 1.3 + 0.36 * len(races)), layout="constrained")
    ax.axvline(1, color="black", linewidth=1, label="smcensored")
    ax.set_prop_cycle(color=["#0072B2", "#D55E00", "#009E73", "#CC79A7"])
    for k, (peer, marker) in enumerate(PEERS.items()):
        ax.plot(races[peer], [i + 0.12 * (k - 1.5) for i in range(len(races))], marker, label=peer)
    ax.set_yticks(range(len(races)), races.index, fontsize=9)
    ax.set(
        xscale="log", xlabel="Time, as a multiple of smcensored's", ylim=(len(races) - 0.5, -0.5)
    )
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter("")
    ax.grid(color="0.9")
    ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper right", ncols=5, frameon=False)
    plt.show()
    cells = races.map(number, na_action="ignore").fillna("")
    show_table(["Fit", "Our seconds", *PEERS], cells.reset_index().to_numpy().tolist())


def threads():
    show_figures([("fits", "threads")])
    show_figures([("fits", "million")], "n_jobs")


def many_levels():
    show_figures([("fits", "levels"), ("fits", "more_levels")])


def partitions():
    show_figures([("partitions", "beyond_memory"), ("partitions", "against_memory")])


def other_figures():
    for topic in dict.fromkeys(case["topic"] for key, case in cases.items() if unshown[key]):
        show(f"**{worded(topic)}**")
        show_figures([key for key, case in cases.items() if case["topic"] == topic])


def machine():
    def listed(field, split=False):
        each = [case[field].split(", ") if split else [case[field]] for case in cases.values()]
        return list(dict.fromkeys(text for own in each for text in own))

    if cases:
        show(
            f"Last recorded on {max(listed('date'))}, on {'; '.join(listed('machine'))}, "
            f"with {', '.join(listed('versions', split=True))}."
        )
