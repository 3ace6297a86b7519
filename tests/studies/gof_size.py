"""The size and power of the tests of fit, recorded for the manual's page on validation.

Usage: python -m tests.studies.gof_size [--samples 4000] [--jobs -1]
"""

import argparse
import json
from pathlib import Path

from joblib import Parallel, delayed
from scipy import stats

from tests.diagnostics.test_goodness import DESIGNS, rejections

RECORD = Path(__file__).parents[2] / "docs" / "benchmarks" / "gof_size.json"
LABELS = [  # of DESIGNS, with the tests that each has beyond the three of all
    ("None", ["W*", "A*"]),
    ("Random, estimated", []),
    ("On both sides, with late entry", []),
    ("Type II, 60 failures", []),
    ("Grouped, with withdrawals", ["chi2"]),
    ("Middle", []),
]
TRUTHS = {"size": stats.weibull_min(1.5), "power": stats.lognorm(0.8)}


def rates(design, tests, samples):
    """The share of samples that each test rejects at 5%, under each truth."""
    found = {key: rejections(design, truth, samples[key]).mean(0) for key, truth in TRUTHS.items()}
    names = ["KS", "CvM", "AD", *tests]
    return {key: dict(zip(names, shares, strict=True)) for key, shares in found.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=4000)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    samples = {"size": options.samples, "power": options.samples // 5}
    cases = zip(DESIGNS, LABELS, strict=True)
    found = Parallel(options.jobs)(delayed(rates)(d, tests, samples) for d, (_, tests) in cases)
    record = {"samples": samples, "censoring": {k: row for (k, _), row in zip(LABELS, found)}}
    RECORD.write_text(json.dumps(record, indent=1) + "\n")
