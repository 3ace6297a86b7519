"""The unseen code of validation.md."""

from docs._tools.inserts import record, show, show_table


def stress_tally():
    found = record("stress")
    counts = [list(own["figures"].values()) for own in found.values()]
    rows = [*zip((own["work"] for own in found.values()), counts), ("All", map(sum, zip(*counts)))]
    header = ["Models", "Problems", "Converged", "Boundary", "No maximum", "Refused", "Wrong"]
    show_table(header, [[name, *(f"{count:,}" for count in own)] for name, own in rows])
    wrong = [line for own in found.values() for line in own["wrong"]]
    silent = [
        line["family"] for line in wrong if not line["outcome"].startswith(("warned", "crashed"))
    ]
    warned = sum(line["outcome"].startswith("warned") for line in wrong)
    families = ", ".join(f"`{name}` ({silent.count(name)})" for name in sorted(set(silent)))
    show(
        f"Of the wrong ones, {len(wrong) - warned - len(silent)} crashed, and {warned} gave up "
        f"with a warning. The others missed a higher point with no word of it: {families}."
    )


def gof_size():
    found = record("gof_size")
    tests = ["KS", "CvM", "AD", "W*", "A*", "chi2"]
    rows = [
        [
            name,
            *(
                f"{100 * r['size'][t]:.1f} / {100 * r['power'][t]:.0f}" if t in r["size"] else ""
                for t in tests
            ),
        ]
        for name, r in found["censoring"].items()
    ]
    show_table(["Censoring", *(f"`{test}`" for test in tests)], rows)
    size, power = found["samples"].values()
    show(
        f"Each cell is size / power, from {size:,} and {power:,} samples. Their standard errors "
        f"are {100 * (0.05 * 0.95 / size) ** 0.5:.1f} and at most {50 / power**0.5:.1f}."
    )
