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


def percent(share, digits=1):
    return f"{100 * share:.{digits}f}"


def standard_error(samples, share=0.95):
    """The standard error, in points, of a percentage of samples whose true value is ``share``."""
    return percent((share * (1 - share) / samples) ** 0.5)


def forecasts():
    def with_error(figures):
        return f"{figures['coverage']:.1f} ({figures['error']:.1f})"

    questions = {"count": "Failures among {:,} units", "lifetime": "One lifetime, from {:,} units"}
    rows = [
        [
            questions[case["question"]].format(case["units"]),
            case["stop"],
            f"{case['samples']:,}",
            with_error(case["auto"]),
            "{below:.1f}, {above:.1f}".format(**case["auto"]),
            with_error(case["plug-in"]),
        ]
        for case in record("forecasts").values()
    ]
    header = ["Limits for", "The test stops at", "Samples", "Default", "Its misses below, above"]
    show_table([*header, "Plug-in"], rows)


def random_effects():
    models = {
        "gamma": "Weibull, gamma frailty, right-censored",
        "inverse-gaussian": "The same, inverse Gaussian frailty",
        "lognormal": "The same, log-normal frailty",
        "interval": "Weibull, gamma frailty, interval-censored",
        "tobit": "Normal, random intercept, right-censored",
    }
    found, rows = record("random_effects"), []
    for name, model in models.items():
        samples, coverage = found[name]["samples"], found[name]["coverage"].values()
        rows.append([model, *map(percent, coverage), f"{samples:,}", standard_error(samples)])
    header = ["Model", "Intercept", "Slope", "Shape or scale", "Variance"]
    show_table([*header, "Samples", "Standard error"], rows)


def competing_risks():
    rows = [
        [
            method,
            *(percent(case[f"{method} {name}"]["mean"]) for name in ("shock_x", "incidence")),
            f"{case['samples']:,}",
            standard_error(case["samples"]),
        ]
        for method, case in record("causes").items()
    ]
    show_table(["Method", "A slope", "An incidence", "Samples", "Standard error"], rows)


def thresholds():
    def cell(case, quantity):
        with_interval = case["intervals"][quantity] / case["samples"]
        if with_interval <= 0.1:
            return "none" if with_interval == 0 else "almost none"
        coverage = percent(case["coverage"][quantity], 0)
        return coverage if with_interval >= 0.95 else f"{coverage} ({percent(with_interval, 0)})"

    cases, rows, errors = record("thresholds").values(), [], []
    for method in ("profile", "wald", "boot-p", "boot-t"):
        own = [case for case in cases if case["method"] == method]
        for case in own:
            design = [case[key] for key in ("method", "estimator", "shape", "n")]
            rows.append([*design, *(cell(case, quantity) for quantity in case["coverage"])])
        (samples,) = {case["samples"] for case in own}
        errors.append(f"{standard_error(samples)} for `{method}` ({samples:,} samples)")
    header = ["Method", "Estimator", "True shape", "n", "Threshold", "Shape", "Scale"]
    show_table([*header, "10% quantile"], rows)
    show(
        f"The standard error of a percentage near 95 is {', '.join(errors)}. "
        "Near 80 it is almost twice as large. Each bootstrap has 79 replicates."
    )


def threshold_posteriors():
    families = {"Weibull": "Weibull, shape {}", "LogNormal": "Log-normal, sigma {}"}
    cases = [case for case in record("thresholds").values() if case["method"] == "posterior"]
    rows = [
        [
            families[case["family"]].format(case["shape"]),
            *(percent(case["coverage"][name], 0) for name in ("threshold", "shape", "tenth")),
            f"{percent(case['coverage']['response'])} ({percent(case['response_error'])})",
        ]
        for case in cases
    ]
    show_table(["Family", "Threshold", "Shape", "10% quantile", "A new response"], rows)
    ((samples, n),) = {(case["samples"], case["n"]) for case in cases}
    show(
        f"Each row has {samples:,} complete samples of {n}. The standard error is in brackets for "
        f"a new response, and is otherwise {standard_error(samples)}."
    )
