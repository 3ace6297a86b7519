"""Threads change no digit of a fit, and leave the caller's settings as they were."""

import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from joblib import Parallel, cpu_count, delayed
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import smcensored as smc
from smcensored._threads import count_threads
from smcensored.likelihood.independent import RowLikelihood

FORMULA = "Surv(time, event) ~ x + z"


def lifetimes(size):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(size, 2)), columns=["x", "z"])
    data["id"], data["count"] = np.arange(size) // 10, rng.integers(3, size=size)
    life = np.exp(0.3 * data.x + rng.normal(0, 0.5, size)[data.id]) * rng.weibull(1.5, size)
    return data.assign(time=np.minimum(life, 2), event=life < 2, entry=0.01 * (life > 0.01))


def blas_threads():
    return [own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"]


@pytest.fixture
def spy(monkeypatch):
    """Calls ``spy.watch`` in the evaluation of each block."""
    original = RowLikelihood._term

    def term(*args):
        term.watch()
        return original(*args)

    monkeypatch.setattr(RowLikelihood, "_term", term)
    monkeypatch.setattr("smcensored._threads.cpu_count", lambda: 4)
    return term


@pytest.mark.parametrize(
    ("size", "keywords", "options"),
    [
        (70_000, {}, {}),
        (70_000, {"shape": "~ z", "freq_weights": "count", "entry": "entry"}, {"cov_type": "HC0"}),
        (40_000, {"groups": "id", "frailty": "gamma"}, {}),
        (4500, {"groups": "id"}, {}),
    ],
)
def test_results_are_equal_to_the_bit(size, keywords, options):
    model = smc.Weibull.from_formula(FORMULA, lifetimes(size), **keywords)
    one, two = model.fit(**options), model.fit(n_jobs=2, **options)
    assert one.converged and one.llf == two.llf
    assert_array_equal(one.params, two.params)
    assert_array_equal(one.cov_params(), two.cov_params())


@pytest.mark.parametrize(("size", "in_threads"), [(200, False), (70_000, True)])
def test_only_a_large_fit_starts_threads_and_none_outlives_it(spy, size, in_threads):
    seen, before = set(), threading.active_count()
    spy.watch = lambda: seen.add((threading.get_ident(), np.geterr()["over"]))
    smc.Weibull.from_formula(FORMULA, lifetimes(size)).fit_constrained("z = 0", n_jobs=2)
    assert (len(seen) > 1) == in_threads and {state for _, state in seen} == {"ignore"}
    assert threading.active_count() == before


def test_blas_has_one_thread_in_a_fit_and_its_own_after_an_error(spy):
    model, inside = smc.Weibull.from_formula(FORMULA, lifetimes(70_000)), []

    def fail_in_a_worker():
        if threading.current_thread() is not threading.main_thread():
            inside.extend(blas_threads())
            raise ZeroDivisionError

    spy.watch = fail_in_a_worker
    with threadpool_limits(3):
        before, running = blas_threads(), threading.active_count()
        with pytest.raises(ZeroDivisionError):
            model.fit(n_jobs=2)
        assert set(inside) <= {1} and blas_threads() == before
    assert threading.active_count() == running


def test_fits_in_several_threads_leave_blas_as_it_was():
    # In a process of its own: a limit set here would make this thread the only one that may set it.
    code = f"""
from concurrent.futures import ThreadPoolExecutor
from {__name__} import FORMULA, blas_threads, lifetimes, smc
data, before = lifetimes(200), blas_threads()
with ThreadPoolExecutor(4) as pool:
    fits = pool.map(lambda _: smc.Weibull.from_formula(FORMULA, data).fit().llf, range(60))
assert len(set(fits)) == 1 and blas_threads() == before
"""
    environment, root = os.environ | {"OPENBLAS_NUM_THREADS": "2"}, Path(__file__).parents[2]
    subprocess.run([sys.executable, "-c", code], env=environment, cwd=root, check=True)


def test_the_number_of_threads():
    assert count_threads(-1) == count_threads(10**4) == cpu_count()
    assert count_threads(None) == count_threads(-(10**4)) == 1
    assert Parallel(2, "threading")(delayed(count_threads)(-1) for _ in range(2)) == [1, 1]
    for bad in (0, 1.5, "2"):
        with pytest.raises(ValueError, match="number of threads"):
            smc.Weibull([1.0, 2.0, 4.0]).fit(n_jobs=bad)
