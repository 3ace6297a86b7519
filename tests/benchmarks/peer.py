"""Fit with a Python peer, in its own environment. Prints seconds, log-likelihood and version."""

import json
import sys
from importlib.metadata import version
from pathlib import Path

from harness import median_time

# isort: split
import numpy as np
import pandas as pd


def with_lifelines(frame, case):
    from lifelines import WeibullAFTFitter

    def fit():
        fitter, options = WeibullAFTFitter(), {"formula": " + ".join(case["terms"])}
        if case["shape"]:
            options["ancillary"] = case["shape"]
        if case["interval"]:
            # lifelines takes no open side on the left.
            data = frame.assign(lower=frame.lower.fillna(1e-300), upper=frame.upper.fillna(np.inf))
            fitter.fit_interval_censoring(data, "lower", "upper", **options)
        else:
            fitter.fit(frame, "time", "event", **options)
        return fitter.log_likelihood_

    return fit


def with_surpyval(frame, case):
    import surpyval

    def fit():
        covariates = pd.get_dummies(frame[case["terms"]], drop_first=True).to_numpy(float)
        if case.get("frailty"):
            fitter, c = surpyval.Frailty(surpyval.Weibull, case["frailty"]), 1 - frame.event
            model = fitter.fit(frame.time.values, covariates, c.values, groups=frame.id.values)
            model.standard_errors()
            return -model.neg_ll()
        if case["interval"]:
            left, right = frame.lower.isna(), frame.upper.isna()
            x = np.column_stack([frame.lower.fillna(frame.upper), frame.upper.fillna(frame.lower)])
            c = np.where(left, -1, np.where(right, 1, 2))
        else:
            x, c = frame.time.to_numpy(), 1 - frame.event.to_numpy(int)
        model = surpyval.WeibullAFT.fit(x=x, Z=covariates, c=c)
        model.standard_errors()
        return -model.neg_ll()

    return fit


def with_survival(frame, case):
    import survival

    def fit():
        model = survival.survreg(case["survreg"], data=frame)
        survival.r.vcov(model)
        return model.loglik[1]

    return fit


def lifelines_spline(frame, case):
    from lifelines import CoxPHFitter

    def fit():
        fitter = CoxPHFitter(baseline_estimation_method="spline", knots=case["knots"])
        fitter.n_baseline_knots -= 1  # or it adds a term for the last knot, which is all zeros
        # By default it stops 17 below the maximum of the benchmark's likelihood.
        return fitter.fit(frame, "time", "event", fit_options={"ftol": 1e-12}).log_likelihood_

    return fit


def surpyval_form(frame, case):
    import surpyval

    def fit():
        data = frame.time.to_numpy(), frame[case["terms"]].to_numpy(), 1 - frame.event.to_numpy(int)
        if case["knots"]:
            model = surpyval.RoystonParmarRegression(df=len(case["knots"]) - 1).fit(*data)
        else:
            on_scale = {"alpha": list(range(len(case["terms"])))}
            model = surpyval.WeibullMixtureCure.fit(*data, covariates=on_scale)
        model.standard_errors()
        return -model.neg_ll()

    return fit


if __name__ == "__main__":
    folder, library, case, repeats = sys.argv[1:]
    data = pd.DataFrame(
        {
            path.stem: np.fromfile(path) if path.suffix == ".bin" else path.read_text().split()
            for path in Path(folder).iterdir()
        }
    )
    case = json.loads(case)
    prepare = {"lifelines": with_lifelines, "surpyval": with_surpyval, "survival": with_survival}
    if "knots" in case:
        prepare = {"lifelines": lifelines_spline, "surpyval": surpyval_form}
    # A small fit first, so that what a first call imports is not timed.
    prepare[library](data.head(300), case | {"terms": case["terms"][:1]})()
    seconds, llf = median_time(prepare[library](data, case), int(repeats))
    print(json.dumps([seconds, float(llf), version(library)]))
