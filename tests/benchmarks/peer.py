"""Fit with lifelines or surpyval, in their own environment. Prints seconds and log-likelihood."""

import json
import sys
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

    if case["shape"]:
        sys.exit("not set up for a formula on the shape")

    def fit():
        covariates = pd.get_dummies(frame[case["terms"]], drop_first=True).to_numpy(float)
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


if __name__ == "__main__":
    folder, library, case, repeats = sys.argv[1:]
    data = pd.DataFrame(
        {
            path.stem: np.fromfile(path) if path.suffix == ".bin" else path.read_text().split()
            for path in Path(folder).iterdir()
        }
    )
    prepare = {"lifelines": with_lifelines, "surpyval": with_surpyval}[library]
    seconds, llf = median_time(prepare(data, json.loads(case)), int(repeats))
    print(json.dumps([seconds, float(llf)]))
