"""Saved results open whole: here, in a new process, and from every released format."""

import copy
import json
import pickle
import pickletools
import subprocess
import sys

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose

import smcensored as smc
from tests.tools import DATA, assert_same_fit

FORMULA = "Surv(time, event) ~ C(g) + center(x) + bs(z, df=3) + np.log(k)"
NEW = {"g": ["c", "a"], "x": [0.2, -1], "z": [1.5, 1.2], "k": [1, 3]}


@pytest.fixture
def results(frame):
    model = smc.Weibull.from_formula(
        FORMULA, frame.set_axis([f"r{i}" for i in range(120)]), shape="~ x"
    )
    return model.fit(cov_type="cluster", cov_kwds={"groups": np.arange(120) // 4})


def digest(results):
    return (
        str(results.summary()) + results.get_prediction(NEW, "sf", [3, 9]).summary_frame().to_csv()
    )


def test_copies(results):
    passed = joblib.Parallel(2)(joblib.delayed(copy.copy)(r) for r in [results, results.model])
    for other in (pickle.loads(pickle.dumps(results)), copy.deepcopy(results), passed[0]):
        assert digest(other) == digest(results)
        assert other.predict().equals(results.predict())
    assert_same_fit(passed[1].fit(), results.model.fit())


def test_new_process_with_and_without_data(results, tmp_path):
    results.save(tmp_path / "whole")
    results.save(tmp_path / "bare", remove_data=True)
    code = (
        "import sys, pathlib, smcensored as smc\n"
        "for path in sys.argv[1:]:\n"
        "    r = smc.CensoredResults.load(path)\n"
        f"    table = r.get_prediction({NEW}, 'sf', [3, 9]).summary_frame()\n"
        "    pathlib.Path(path + '.txt').write_text(str(r.summary()) + table.to_csv())"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "whole", tmp_path / "bare"], check=True)
    assert (
        (tmp_path / "whole.txt").read_text()
        == (tmp_path / "bare.txt").read_text()
        == digest(results)
    )


def test_removed_data_are_gone(frame):
    sizes = []
    for copies in (1, 50):
        results = smc.Weibull.from_formula(
            FORMULA, frame.loc[frame.index.repeat(copies)], freq_weights="k"
        ).fit()
        results.remove_data()
        sizes.append(len(pickle.dumps(results)))
    assert sizes[1] < sizes[0] + 50
    with pytest.raises(ValueError, match="remove_data"):
        results.model.loglike(results.params)


def test_no_private_path_is_saved(results):
    saved = pickle.dumps(results)
    texts = [argument for _, argument, _ in pickletools.genops(saved) if isinstance(argument, str)]
    assert "smcensored" in texts
    assert b"smcensored." not in saved
    assert b"pandas" not in saved


def test_a_newer_format_is_refused():
    with pytest.raises(ValueError, match="Upgrade"):
        smc.restore({"format": 10**6})


@pytest.mark.parametrize(
    "path", sorted((DATA / "saved").glob("*.pickle")), ids=lambda path: path.stem
)
def test_released_formats_open(path):
    """Each file lies beside expressions and the values that they had when it was saved."""
    saved = smc.load(path)
    for expression, value in json.loads(path.with_suffix(".json").read_text()).items():
        assert_allclose(eval(expression, {"saved": saved}), value, rtol=1e-6)


def test_code_from_another_python_is_refused_and_the_rest_opens(frame, monkeypatch):
    shift = 1.0
    scope = {"moved": lambda x: x + shift}
    results = smc.Weibull.from_formula("time ~ moved(x)", frame, eval_env=scope).fit()
    with monkeypatch.context() as patch:
        patch.setattr("smcensored.data.captured.PYTHON", "cpython 2.7")
        saved = pickle.dumps(results)
    opened = pickle.loads(saved)
    assert str(opened.summary()) == str(results.summary())
    assert opened.predict().equals(results.predict())
    with pytest.raises(smc.DataError, match=r"another version of Python \(cpython 2.7\)"):
        opened.predict(frame)


@pytest.mark.parametrize("options", [{}, {"method": "boot-t", "reps": 50, "rng": 0}])
def test_a_prediction_is_saved_as_state(frame, options):
    results = smc.Weibull.from_formula(FORMULA, frame).fit()
    prediction = results.get_prediction(NEW, "sf", [3, 9], **options)
    saved = pickle.dumps([prediction, smc.Weibull, smc.Gamma])
    assert b"smcensored." not in saved
    assert pickle.loads(saved)[0].summary_frame(0.2).equals(prediction.summary_frame(0.2))


def test_a_subclass_of_a_made_family_names_no_family_module(frame):
    class Mine(smc.exponentiated(smc.Exponential)):
        pass

    results = Mine.from_formula("Surv(time, event) ~ x", frame).fit()
    saved = pickle.dumps(results)
    assert b"smcensored.distributions" not in saved
    assert pickle.loads(saved).predict().equals(results.predict())
