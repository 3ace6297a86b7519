"""One fit to a Dask DataFrame that its workers cannot hold.

Usage: python tests/benchmarks/partitions.py [--rows 50000000] [CASE ...]

At the default size it writes 2 GB to a temporary folder, and removes it. With under 40 million rows
the workers could hold the data, so that target is missed.
"""

import argparse
import os
import resource
import signal
import tempfile
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from unittest import mock

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.distributed import Client, LocalCluster
from harness import report, run_cases

import smcensored as smc
from smcensored.data import partitions

FORMULA = "Surv(time, event) ~ site + x1 + x2 + x3 + x4"
TRUTH = np.array([1.0, 0.2, -0.3, 0.5, -0.5, 0.25, 0.0, np.log(1.5)])
PARTITION, WORKERS, LIMIT = 250_000, 2, 800e6  # rows; processes; bytes for each


def partition(number, rows):
    """Weibull lifetimes, about a third of them censored."""
    rng, size = np.random.default_rng(number), min(PARTITION, rows - number * PARTITION)
    x, site = rng.normal(size=(4, size)), rng.integers(3, size=size)
    log_scale = TRUTH[0] + np.r_[0, TRUTH[1:3]][site] + TRUTH[3:7] @ x
    life, end = np.exp(log_scale) * rng.weibull(1.5, size), rng.exponential(6, size)
    columns = {"time": np.minimum(life, end), "event": life < end}
    columns["site"] = pd.Categorical.from_codes(site, ["a", "b", "c"])
    return pd.DataFrame(columns | {f"x{j + 1}": own for j, own in enumerate(x)})


def write(number, rows, folder):
    data = partition(number, rows)
    data.to_parquet(Path(folder, f"{number:05}.parquet"), use_dictionary=["site"])
    return data.memory_usage().sum()


@contextmanager
def parquet_on_workers(rows):
    """A client of our own workers, the frame, and its bytes in memory."""
    # On a busy machine a killed worker restarts too slowly for Dask's default, and is given up.
    dask.config.set({"distributed.deploy.lost-worker-timeout": "10 minutes"})
    cluster = LocalCluster(
        n_workers=WORKERS,
        threads_per_worker=1,
        memory_limit=int(LIMIT),
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address="127.0.0.1:0",
    )
    with tempfile.TemporaryDirectory() as folder, cluster, Client(cluster) as client:
        numbers = range(-(-rows // PARTITION))
        sizes = client.gather(client.map(partial(write, rows=rows, folder=folder), numbers))
        yield client, dd.read_parquet(folder), sum(sizes)


@contextmanager
def watching(after_task=lambda passes, done: None):
    """A list with the number of finished tasks of each pass over the partitions."""
    compute, passes = partitions._compute, []

    def watched(tasks, done):
        def counted():
            passes[-1] += 1
            after_task(len(passes), passes[-1])
            done()

        passes.append(0)
        return compute(tasks, counted)

    with mock.patch.object(partitions, "_compute", watched):
        yield passes


def difference(ours, theirs):
    return np.abs(np.asarray(ours) - np.asarray(theirs)).max()


def beyond_memory(rows):
    """Weibull with 8 coefficients from Parquet, on two workers; again with one killed mid-fit."""
    with parquet_on_workers(rows) as (client, frame, size):
        start = time.perf_counter()
        with watching() as passes:
            model = smc.Weibull.from_formula(FORMULA, frame)
            reading, results = len(passes), model.fit()
        seconds = time.perf_counter() - start
        peaks = client.run(lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024)
        before = client.run(os.getpid)

        def kill(count, done):
            if (count, done) == (2, max(1, frame.npartitions // 2)):
                os.kill(min(before.values()), signal.SIGKILL)

        with watching(kill):
            again = model.fit()
        killed = set(before) - set(client.nthreads())
    met = [
        report("rows", results.nobs),
        report("GB of data", size / 1e9),
        report("GB of memory limits together", WORKERS * LIMIT / 1e9, size / 1e9, most=True),
        report("GB at the peak of a worker", max(peaks.values()) / 1e9, LIMIT / 1e9, most=True),
        report("passes to read", reading, 3, most=True),
        report("passes to fit", len(passes) - reading, 4, most=True),
        report("seconds", seconds),
        report(
            "standard errors from the truth",
            difference(0, (results.params - TRUTH) / results.bse),
            4,
            most=True,
        ),
        report("workers killed", len(killed), 1),
        report("change in an estimate", difference(again.params, results.params), 0, most=True),
        report("change in an error", difference(again.bse, results.bse), 0, most=True),
    ]
    return results.converged and all(met)


def against_memory(rows):
    """The same model on a 25th of the rows, against its fit in memory: the largest differences."""
    with parquet_on_workers(rows // 25) as (_, frame, _):
        models = [smc.Weibull.from_formula(FORMULA, data) for data in (frame, frame.compute())]
        plain, robust = ([m.fit(cov_type=kind) for m in models] for kind in ("nonrobust", "HC0"))
    report("rows", plain[0].nobs)
    compared = {
        "estimates": [own.params for own in plain],
        "errors": [own.bse for own in plain],
        "robust errors": [own.bse for own in robust],
    }
    met = [report(name, difference(*pair), 1e-8, most=True) for name, pair in compared.items()]
    report("errors, relative", difference(plain[0].bse / plain[1].bse, 1))
    return all(met)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=50_000_000)
    run_cases([beyond_memory, against_memory], parser)
