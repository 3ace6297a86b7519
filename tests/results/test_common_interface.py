"""What all result objects share: the columns of ``to_frame``, and the names of the bootstrap."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import smcensored as smc

COLUMNS = ["estimate", "std_err", "lower", "upper"]
ROW = {"x": [0.5], "arm": ["b"]}


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(5)
    data = pd.DataFrame({"x": rng.normal(size=150), "arm": np.resize(list("abc"), 150)})
    life = np.exp(0.4 * data.x) * rng.weibull(1.7, 150)
    data = data.assign(time=np.minimum(life, 2), failed=life < 2)
    return smc.Weibull.from_formula("Surv(time, failed) ~ x + arm", data).fit()


def results_with_their_numbers(fit):
    """Each kind of result, with its four columns at the level 90% by other calls."""
    yield fit, np.column_stack([fit.params, fit.bse, fit.conf_int(0.1)])
    prediction = fit.get_prediction(ROW, "sf", at=[0.5, 1])
    yield prediction, prediction.summary_frame(0.1)
    for result in (
        fit.get_margeff(),
        fit.t_test("x = 1, Intercept = 0"),
        fit.t_test("x", use_t=True),
    ):
        yield result, result.summary_frame(alpha=0.1).iloc[:, [0, 1, 4, 5]]
    pairs = fit.t_test_pairwise("arm", alpha=0.1)
    yield pairs, pairs.result_frame.iloc[:, [0, 1, 4, 5]]
    posterior = fit.model.fit_bayes(draws=2000, rng=0)
    yield posterior, posterior.summary_frame(0.1)[["mean", "sd", "lower", "upper"]]
    lindley = fit.model.fit_bayes(method="lindley")
    yield lindley, lindley.summary_frame().assign(lower=np.nan, upper=np.nan)


def test_every_result_has_the_same_four_columns(fit):
    for result, expected in results_with_their_numbers(fit):
        frame = result.to_frame(alpha=0.1)
        assert list(frame) == list(result.to_frame()) == COLUMNS
        assert_allclose(frame, expected, rtol=1e-12)
        if isinstance(expected, pd.DataFrame):
            assert frame.index.equals(expected.index)
        with pytest.raises(ValueError, match="alpha"):
            result.to_frame(alpha=95)


def test_a_study_gives_each_measure_with_its_monte_carlo_error():
    study = smc.monte_carlo(smc.Exponential, {"scale": 1}, n=9, reps=400, intervals="wald", rng=0)
    frame, summary = study.to_frame(0.1), study.summary().set_index("parameter").loc["scale"]
    assert list(frame) == COLUMNS
    for measure, column in ("mse", "mse"), ("wald coverage", "coverage"):
        value, error = summary[column], summary[f"{column}_se"]
        expected = [value, error, value - 1.644854 * error, value + 1.644854 * error]
        assert_allclose(frame.loc[9, "mle", "scale", measure], expected, rtol=1e-6)
    # The estimate is a mean of nine unit exponentials.
    assert_allclose(frame.loc[9, "mle", "scale", "mean"].std_err, 1 / 3 / 20, rtol=0.1)


def test_a_fit_of_arrays_and_a_saved_one_have_frames(fit):
    results = smc.Weibull(np.arange(1.0, 40)).fit()
    frame = results.to_frame(method="profile")
    assert list(frame.index) == results.model.exog_names
    assert_allclose(frame[["lower", "upper"]], results.conf_int(method="profile"))
    assert_allclose(pickle.loads(pickle.dumps(fit)).to_frame(), fit.to_frame())


SIMULATED = {"reps": 60, "rng": 0}
CALLS = {
    **{
        name: lambda fit, method, name=name: getattr(fit, name)(method=method, **SIMULATED)
        for name in [
            "conf_int",
            "confint",
            "to_frame",
            "parameters",
            "time_ratios",
            "hazard_ratios",
        ]
    },
    "by position": lambda fit, m: fit.conf_int(0.1, None, m, **SIMULATED),
    "function": lambda fit, m: fit.function(lambda p: p["x"] ** 2, method=m, **SIMULATED),
    "get_prediction": lambda fit, m: fit.get_prediction(ROW, method=m, **SIMULATED).to_frame(),
    "standardize": lambda fit, m: fit.standardize(set={"x": [0, 1]}, method=m, **SIMULATED),
    "get_margeff": lambda fit, m: fit.get_margeff(interval=m, **SIMULATED).to_frame(),
    "summary": lambda fit, m: pd.DataFrame(fit.summary(method=m, **SIMULATED).tables[1].data),
    "summary2": lambda fit, m: fit.summary2(method=m, **SIMULATED).tables[1],
    "draw_params": lambda fit, m: fit.draw_params(40, m, 0),
    "forecast": lambda fit, m: fit.forecast(1, method=m, draws=60, rng=0),
    "prediction_interval": lambda fit, m: fit.prediction_interval(ROW, method=m, draws=60, rng=0),
    "simulate": lambda fit, m: fit.simulate(ROW, 5, method=m, rng=0),
    "impute": lambda fit, m: fit.impute(5, m, 0),
    "acceleration_factor": lambda fit, m: smc.reliability.acceleration_factor(
        fit, ROW, ROW | {"x": [2]}, method=m, **SIMULATED
    ),
    "monte_carlo": lambda fit, m: smc.monte_carlo(
        smc.Exponential, {"scale": 1}, n=9, reps=5, intervals=["wald", m], boot_reps=40, rng=0
    ).summary(),
}


@pytest.mark.filterwarnings("ignore::smcensored.CoverageWarning")
@pytest.mark.parametrize("call", CALLS)
def test_both_names_of_the_bootstrap_give_the_same(fit, call):
    first, second = (CALLS[call](fit, method) for method in ("bootstrap", "boot-p"))
    pd.testing.assert_frame_equal(first, second)
    assert first.attrs == second.attrs


@pytest.mark.filterwarnings("ignore::smcensored.CoverageWarning")
def test_plots_take_both_names_of_the_bootstrap(fit):
    figure = pytest.importorskip("matplotlib.figure")

    def drawn(plot, method, **keywords):
        ax = figure.Figure().subplots()
        plot(fit, ax=ax, method=method, **keywords, **SIMULATED)
        return np.concatenate([p.vertices for c in ax.collections for p in c.get_paths()])

    plots = {smc.graphics.plot_ratios: {}, smc.graphics.plot_standardized: {"set": {"x": [0, 1]}}}
    for plot, keywords in plots.items():
        assert_allclose(drawn(plot, "bootstrap", **keywords), drawn(plot, "boot-p", **keywords))


def test_every_argument_that_names_a_method_of_limits_or_draws_is_annotated_as_one():
    calls = [*vars(smc.CensoredResults).values()]
    calls += [getattr(m, name) for m in (smc.graphics, smc.reliability) for name in m.__all__]
    annotations = {
        parameter.annotation
        for call in filter(inspect.isfunction, calls)
        for parameter in inspect.signature(call).parameters.values()
        if parameter.name in ("method", "interval")
        and parameter.default in ("wald", "auto", "plug-in")
    }
    assert annotations == {"IntervalMethod", "DrawMethod"}
