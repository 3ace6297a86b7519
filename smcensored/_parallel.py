"""Seeded work in chunks, through joblib, with a progress bar."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from joblib import Parallel, delayed, wrap_non_picklable_objects
from joblib.parallel import get_active_backend
from tqdm import tqdm

from smcensored._types import Seed

# A function of a random generator, and the number of replicates that it counts for on the bar.
Task = tuple[Callable[[np.random.Generator], Any], int]


def check_count(name: str, value: Any, least: int = 1) -> int:
    """Refuse what is not a whole number of at least ``least``."""
    if np.ndim(value) or isinstance(value, str) or not value >= least or value % 1:
        raise ValueError(f"{name}={value!r} must be a whole number, {least} or more.")
    return int(value)


def chunks(reps: int, rows: int, most: int = 2000) -> list[int]:
    """Sizes of batches that bound memory. They do not depend on the number of workers."""
    size = max(1, min(most, 2**18 // rows))
    return [min(size, reps - start) for start in range(0, reps, size)]


def run(tasks: Sequence[Task], rng: Seed, n_jobs: int | None, progress: bool) -> Iterator[Any]:
    """The result of each task in order. Each has a random stream of its own."""
    streams = np.random.SeedSequence(np.random.default_rng(rng).integers(2**63, size=2).tolist())
    # Families hold closures, which the multiprocessing backend's plain pickle cannot send.
    calls = (
        delayed(wrap_non_picklable_objects(function, False))(np.random.default_rng(seed))
        for (function, _), seed in zip(tasks, streams.spawn(len(tasks)))
    )
    streaming = getattr(get_active_backend()[0], "supports_return_generator", False)
    parallel = Parallel(n_jobs, return_as="generator" if streaming else "list")
    total = sum(size for _, size in tasks)
    with tqdm(total=total, unit=" replicates", delay=1.5, leave=False, disable=not progress) as bar:
        for index, result in enumerate(parallel(calls)):
            bar.update(tasks[index][1])
            yield result
