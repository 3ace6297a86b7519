"""Studies: the figures of the works, coverage, and parallel work."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smcensored as smc
from smcensored.schemes import Grouped, ProgressiveHybrid, TypeII
from tests.tools import weibull

EDGES = [-2, -1, 0.5, 1, 3]


def assert_near(table, measure, expected, rounding):
    assert (np.abs(table[measure] - expected) < 4 * table[f"{measure}_se"] + rounding).all()


def test_grouped_study():
    functions = {"theta1": lambda p: p["loc"] / p["scale"], "theta2": lambda p: 1 / p["scale"]}
    study = smc.monte_carlo(
        smc.Laplace, {"loc": 0, "scale": 1}, Grouped(EDGES), 100, 40000, functions=functions, rng=0
    )
    assert_near(study.summary()[:2], "mse", [0.0194, 0.0124], 5e-5)
    assert_near(study.summary()[2:], "mae", [0.114, 0.091], 5e-4)
    study = smc.monte_carlo(
        smc.Logistic, {"loc": 0, "scale": 6**0.5 / np.pi}, Grouped(EDGES), 100, 40000, rng=0
    )
    assert_near(study.summary(), "mse", [0.0205, 0.0053], 5e-5)


def test_half_logistic_study():
    plans = {limit: ProgressiveHybrid([0] * 19 + [30], limit) for limit in (0.75, 0.25)}
    table = smc.monte_carlo(
        smc.HalfLogistic, {"scale": 1}, plans, reps=40000, intervals=["wald-natural"], rng=0
    ).summary()
    table = table[table.parameter == "rate"]
    for measure, expected in {
        "bias": [0.023, 0.004],
        "mse": [0.0566, 0.144],
        "length": [0.838, 1.458],
        "coverage": [0.934, 0.952],
    }.items():
        assert_near(table, measure, expected, 5e-4)
    assert table.left_out.iloc[1] == pytest.approx(
        40000 * stats.halflogistic.sf(0.25) ** 50, abs=25
    )


def test_measures_equal_those_of_the_raw_estimates():
    study = smc.monte_carlo(
        smc.Logistic, {"loc": 0, "scale": 1}, Grouped(EDGES), 5, 9000, keep_estimates=True, rng=0
    )
    study = pickle.loads(pickle.dumps(study))
    row, raw = study.summary().iloc[1], study.estimates.scale
    error = raw.dropna() - 1
    assert 0 < row.left_out == raw.isna().sum()
    assert_allclose(
        row[["bias", "mae", "mse", "skew", "kurtosis", "bias_se", "mae_se", "mse_se"]].astype(
            float
        ),
        [
            error.mean(),
            error.abs().mean(),
            (error**2).mean(),
            stats.skew(error),
            stats.kurtosis(error),
            error.sem(),
            error.abs().sem(),
            (error**2).sem(),
        ],
    )


def test_errors_of_skewness_and_kurtosis_at_the_normal():
    row = (
        smc.monte_carlo(smc.Normal, {"loc": 0, "scale": 1}, n=5, reps=20000, rng=0)
        .summary()
        .iloc[0]
    )
    assert_allclose([row.skew_se, row.kurtosis_se], np.sqrt([6 / 20000, 24 / 20000]), rtol=0.15)


@pytest.mark.parametrize(
    ("intervals", "reps", "slack"),
    [(["wald", "profile"], 2000, 0.02), (["boot-t", "bca"], 300, 0.01), (["boot-p"], 300, 0.04)],
)
def test_coverage(intervals, reps, slack):
    study = smc.monte_carlo(
        smc.Weibull,
        {"scale": 2, "shape": 1.5},
        TypeII(40),
        50,
        reps,
        intervals=intervals,
        alpha=0.1,
        boot_reps=199,
        rng=0,
        progress=False,
    )
    table = study.summary()
    assert (np.abs(table.coverage - 0.9) < 3 * table.coverage_se + slack).all()
    assert (table.intervals_left_out == 0).all()


def test_with_a_design():
    design = pd.DataFrame({"const": 1.0, "x": np.tile([-1, 1], 50)})
    study = smc.monte_carlo(
        smc.Normal, {"loc": [1, 2], "scale": 3}, n=[20, 100], reps=3000, exog=design, rng=0
    )
    slopes = study.summary().query("parameter == 'x'")
    assert_near(slopes, "mse", [9 / 20, 9 / 100], 0)
    assert_near(slopes, "bias", 0, 0)


def test_every_estimator_and_interval_of_the_half_logistic():
    informative = {"rate": smc.priors.Gamma(1, 1)}
    estimators = {
        "mle": "mle",
        "amle": "amle",
        "lindley": smc.Bayes(informative, "lindley"),
        "bayes": smc.Bayes(informative),
    }
    table = (
        smc.monte_carlo(
            smc.HalfLogistic,
            {"scale": 1},
            ProgressiveHybrid([30] + [0] * 19, 3),
            reps=600,
            estimators=estimators,
            intervals=["wald-natural", "hpd", "equal-tailed"],
            rng=0,
            progress=False,
        )
        .summary()
        .query("parameter == 'rate'")
    )
    assert len(table) == 5
    assert np.ptp(table["mean"]) < 0.03
    assert_near(table.dropna(), "coverage", 0.95, 0)


def test_every_estimator_of_random_censoring():
    estimators = ["mle", "moments", "lmoments", "ls", "wls", smc.Bayes(loss="entropy", draws=400)]
    truth = {"scale": 2, "censoring_scale": 3, "threshold": 1}
    study = smc.monte_carlo(
        smc.RandomCensoringExponential, truth, n=200, reps=200, estimators=estimators, rng=0
    )
    table = study.summary().set_index(["estimator", "parameter"])
    assert table.left_out["bayes", "threshold"] == 200
    table = table.drop(("bayes", "threshold"))
    assert (table.left_out == 0).all()
    assert_allclose(table["mean"], table["true"], rtol=0.04)


def small_study(**options):
    return smc.monte_carlo(
        smc.Weibull,
        {"scale": 2, "shape": 1.5},
        TypeII(8),
        [10, 20, 30],
        200,
        rng=3,
        progress=False,
        **options,
    ).summary()


def test_a_seed_gives_the_same_result_for_any_number_of_workers(frame):
    pd.testing.assert_frame_equal(small_study(n_jobs=2), small_study(n_jobs=1), check_exact=True)
    first, second = (weibull(frame).bootstrap(3000, rng=1, n_jobs=jobs)[2] for jobs in (1, 2))
    assert np.array_equal(first, second)


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_on_a_dask_cluster():
    from dask.distributed import Client, LocalCluster

    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address="127.0.0.1:0",
    )
    with cluster, Client(cluster) as client, joblib.parallel_config(backend="dask"):
        table = small_study()
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
    pd.testing.assert_frame_equal(table, small_study(), check_exact=True)


def test_own_estimators_see_the_samples_of_the_others():
    def mle(sample):
        return {"scale": sample.lower.sum() / (sample.lower == sample.upper).sum()}

    estimators = {
        "mle": "mle",
        "formula": mle,
        "refit": lambda sample: smc.Exponential(smc.Interval(sample.lower, sample.upper)).fit(),
        "silent": lambda sample: None,
        "shy": lambda sample: mle(sample) if sample.lower.max() < 1 else None,
    }
    plan = ProgressiveHybrid([5, 0, 0, 2], 3)
    study = smc.monte_carlo(
        smc.Exponential, {"scale": 2}, plan, None, 40, estimators, keep_estimates=True, rng=0
    )
    raw = study.estimates.pivot(index="replicate", columns="estimator", values="scale")
    assert_allclose(raw.formula, raw.mle)
    assert_allclose(raw.refit, raw.mle)
    table = study.summary().set_index("estimator")
    assert table.parameter["formula"] == "scale"
    assert 0 < table.left_out["shy"] == raw.shy.isna().sum() < 40
    assert (table.left_out["silent"] == 40).all()
    for wrong, error in [(lambda s: 1.0, TypeError), (lambda s: {"mean": 1}, ValueError)]:
        with pytest.raises(error, match=r"\['scale', 'rate'\]"):
            smc.monte_carlo(smc.Exponential, {"scale": 2}, n=5, estimators=wrong)


def test_sample_statistics():
    statistics = {"mean": lambda s: s.lower.mean(), "variance": lambda s: s.lower.var()}
    study = smc.monte_carlo(
        smc.Laplace, {"loc": 1, "scale": 1}, None, 20, 1000, [], statistics=statistics, rng=0
    )
    table = pickle.loads(pickle.dumps(study)).statistics
    assert_near(table, "mean", [1, 2], 0)
    assert table.sd[0] == pytest.approx(np.sqrt(2 / 20), rel=0.07)
    with pytest.raises(TypeError, match="one number"):
        smc.monte_carlo(smc.Laplace, {"loc": 1, "scale": 1}, n=5, statistics=[lambda s: s.mean()])


@pytest.mark.filterwarnings("ignore::smcensored.BoundaryWarning")
@pytest.mark.filterwarnings("ignore::smcensored.CoverageWarning")
@pytest.mark.parametrize("plan", [ProgressiveHybrid([0, 0, 7], 0.3), Grouped([0.5, 1, 2])])
def test_batched_bootstraps_equal_those_of_single_fits(plan):
    fits, kinds = [], ["boot-p", "boot-t", "bca"]
    estimators = {
        "mle": "mle",
        "spy": lambda s: fits.append(smc.Exponential.from_scheme(plan, s).fit()),
    }
    options = {"boot_reps": 20000, "alpha": 0.3, "keep_estimates": True, "progress": False}
    study = smc.monte_carlo(
        smc.Exponential, {"scale": 1}, plan, 10, 3, estimators, kinds, rng=1, **options
    )
    limits = study.limits.query("parameter == 'scale'").dropna()
    for kind in kinds:
        alone = [
            fit.parameters(alpha=0.3, method=kind, reps=20000, rng=0, progress=False).iloc[0]
            for fit in fits
        ]
        columns = ["estimate", "lower", "upper"]
        assert_allclose(
            limits[limits.interval == kind][columns], pd.DataFrame(alone)[columns], 0.08
        )
