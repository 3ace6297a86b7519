"""Passes over the partitions of a Dask DataFrame. Nothing else in the package imports Dask."""

from __future__ import annotations

import pickle
import sys
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from smcensored._errors import DataError, collecting, public_call, quiet, warn
from smcensored._types import Array
from smcensored.data import captured


def is_dask(data: Any) -> bool:
    """Whether it is a Dask DataFrame or Series, which it cannot be unless Dask is imported."""
    dd = sys.modules.get("dask.dataframe")
    return dd is not None and isinstance(data, dd.DataFrame | dd.Series)


def needs_memory(what: str | None = None) -> ValueError:
    """The refusal of what cannot be had from sums; by default, of the call that is under way."""
    return ValueError(
        f"{what or public_call()} needs all the rows in memory, and these are in a Dask DataFrame. "
        "Use pandas data: frame.compute(), or a sample such as frame.sample(frac=0.01).compute()."
    )


def without_rows(frame: Any) -> pd.DataFrame:
    """The columns and types of a Dask DataFrame, as a pandas one with no rows. Nothing is read."""
    from dask.dataframe.utils import make_meta

    return make_meta(frame)


def joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Rows of several partitions as one table, with the types that ``compute`` would give."""
    from dask.dataframe.dispatch import concat

    return concat(frames)


@dataclass(frozen=True)
class Partitions:
    """What ``read`` makes of some columns of each partition. Where that is None, it is left out."""

    frame: Any
    columns: list[Hashable]
    progress: bool = True
    read: Callable[[pd.DataFrame], Any] = lambda rows: rows
    lengths: list[int] | None = None  # once they are known, every pass must find the same

    def through(self, function: Callable[[Any], Any]) -> Partitions:
        """The same partitions, with one more step of reading."""
        read = self.read
        return replace(self, read=lambda rows: None if (x := read(rows)) is None else function(x))

    def map(self, function: Callable[[Any], Any], task: str, warns: bool = False) -> list[Any]:
        """One pass: the results in the order of the partitions, wherever they were computed.

        The first error is raised with its partition. If ``warns``, so is the first warning of each
        kind.
        """
        import dask

        # Dask's full optimisation would merge small partitions, and so change their numbers.
        parts = self.frame[self.columns].simplify().to_delayed(optimize_graph=False)
        code = dask.delayed(captured.dumps(self.through(function).read))
        tasks = [dask.delayed(_attempt)(part, code) for part in parts]
        style = {"unit": " partitions", "delay": 1.5, "leave": False}
        with tqdm(desc=task, total=len(tasks), disable=not self.progress, **style) as bar:
            results, lengths, cautions = zip(*_compute(tasks, bar.update))
        if failed := [k for k, result in enumerate(results) if isinstance(result, DataError)]:
            others = f" Partitions {failed[1:11]} fail too." if failed[1:] else ""
            raise DataError(f"In partition {failed[0]}: {results[failed[0]]}{others}")
        if self.lengths not in (None, list(lengths)):
            raise DataError("The partitions have changed since the model was made. Make it again.")
        first: dict[type[Warning], str] = {}
        for k, own in enumerate(cautions if warns else ()):
            first = {kind: f"In partition {k}: {message}" for message, kind in own} | first
        for kind, message in first.items():
            warn(message, kind)
        return [result for result in results if result is not None]

    def lazy(self, function: Callable[[Any], Any], empty: pd.Series | pd.DataFrame) -> Any:
        """A Dask Series or DataFrame of the results, which have the columns of ``empty``."""
        code = captured.dumps(self.through(function).read)
        return self.frame[self.columns].map_partitions(_lazily, code, empty, meta=empty)

    def distinct(self) -> Partitions:
        """Of partitions that are read as numbers: partitions that hold each number once."""
        frame = self.lazy(_as_table, _as_table(np.zeros(0))).clear_divisions()
        frame = frame.drop_duplicates(split_out=True, shuffle_method="tasks")
        return Partitions(frame, ["value"], self.progress, lambda rows: rows["value"].to_numpy())


def _as_table(values: Array) -> pd.DataFrame:
    return pd.DataFrame({"value": pd.unique(values)})


@quiet
def _attempt(rows: pd.DataFrame, code: bytes) -> tuple[Any, int, list[tuple[str, type[Warning]]]]:
    """On a worker. An error is returned, so that which one is reported does not vary."""
    with collecting() as cautions:
        try:
            return pickle.loads(code)(rows), len(rows), cautions
        except DataError as error:
            return DataError(str(error)), len(rows), cautions


@quiet
def _lazily(rows: pd.DataFrame, code: bytes, empty: Any, partition_info: Any = None) -> Any:
    try:
        result = pickle.loads(code)(rows)
    except DataError as error:
        raise DataError(f"In partition {partition_info['number']}: {error}") from None
    return empty if result is None else result


def _compute(tasks: list[Any], done: Callable[[], Any]) -> list[Any]:
    """The results from Dask's current scheduler, with a call of ``done`` for each."""
    import dask
    from dask.callbacks import Callback

    client: Any = getattr(dask.base.get_scheduler(), "__self__", None)
    if hasattr(client, "gather"):
        from distributed import as_completed

        futures = client.compute(tasks, optimize_graph=False)
        for future in as_completed(futures, loop=client.loop):
            if future.status == "error":
                future.result()
            done()
        return list(client.gather(futures))  # what a lost worker held is computed again
    keys = {task.key for task in tasks}
    after = (None, None, None, lambda key, *_: key in keys and done(), None)
    return list(dask.compute(*tasks, optimize_graph=False, callbacks=[*Callback.active, after]))
