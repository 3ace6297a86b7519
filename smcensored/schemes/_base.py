"""What every censoring scheme does."""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from smcensored._arguments import checked
from smcensored._errors import DataError, quiet
from smcensored._limits import check_size
from smcensored._parallel import check_count
from smcensored._types import Array, Seed
from smcensored.data.responses import Interval, Response
from smcensored.data.rows import Rows
from smcensored.data.tables import columns
from smcensored.data.tables.columns import Source
from smcensored.distributions.frozen import Distribution, describe, uniforms
from smcensored.distributions.functionals.expected_information import matrices
from smcensored.schemes._units import Units, through_designs, warn_if_nonregular

Bounds = tuple[Array, Array]


@checked
class Scheme(ABC):
    """A censoring plan. Use a subclass, such as `TypeII`.

    Attributes
    ----------
    n : int or None
        The number of units that start, if the plan states it.
    """

    n: int | None = None
    # Whether units leave only at failures, which gives exponential lifetimes exact pivots.
    _pivotal = False
    # Whether what is seen of a unit is independent of the others.
    _separate = False

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def __repr__(self) -> str:
        def text(value: Any) -> str:
            if not isinstance(value, np.ndarray):
                return describe(value)
            numbers = [f"{x:g}" for x in value]
            numbers = numbers if len(value) < 12 else [*numbers[:3], "...", *numbers[-3:]]
            return f"[{', '.join(numbers)}]"

        shown = [f"{name}={text(x)}" for name, x in self._arguments().items() if x is not None]
        return f"{type(self).__name__}({', '.join(shown)})"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(self._arguments().values())

    @abstractmethod
    def _read(self, record: Any) -> Rows:
        """The rows of a record in the scheme's own form."""

    @abstractmethod
    def _check(self, rows: Rows) -> None:
        """Refuse rows, with counts, that the plan could not have produced."""

    @abstractmethod
    def _censor(self, y: Array, rng: np.random.Generator) -> Bounds:
        """The bounds of lifetimes with the axes (replicate, unit)."""

    @abstractmethod
    def _failures(self, lifetime: Distribution, n: int) -> Any: ...

    @abstractmethod
    def _duration(self, lifetime: Distribution, n: int) -> Any: ...

    def _information(self, units: Units) -> Array:
        """In one unit of each kind, in the form of ``distributions.information``."""
        raise NotImplementedError(f"{self!r} has no expected information.")

    def _row_information(self, lifetime: Distribution, counts: Array) -> Array:
        """About the predictors of rows of ``counts`` units (row, predictor, predictor)."""
        units, kind = Units.of(lifetime._family, lifetime._eta, counts)
        each = matrices(units.family, units.eta, self._information(units))
        return each[kind] * counts[:, None, None]

    def _simulate(self, lifetime: Any, n: int, reps: int, rng: np.random.Generator) -> Rows:
        """Replicates of a test of identical units."""
        # In order, each row is mostly of one kind across replicates, which is quicker to fit.
        return Rows(*self._censor(lifetime.ppf(np.sort(uniforms(rng, (reps, n)))), rng))

    def _refuse(self, reason: str) -> NoReturn:
        raise DataError(f"{self!r} could not have produced these data: {reason}.")

    def _units(self, n: Any) -> int:
        """The number of units, from the plan or from the caller."""
        if n is None:
            if self.n is None:
                raise TypeError(f"{self!r} does not say how many units start. Give n=.")
            return self.n
        if self.n not in (None, n):
            raise DataError(f"{self!r} is a test of {self.n} units, but there are {n:g}.")
        return check_count("n", n)

    def _match(self, rows: Rows, expected: Rows) -> None:
        """Refuse rows that are not the expected ones, in any order."""
        found, wanted = tally(rows), tally(expected)
        if found.shape == wanted.shape and np.allclose(found, wanted, 1e-9, 0):
            return
        alike: Any = np.isclose(found[:, None], wanted, 1e-9, 0).all(2)
        odd = [
            ", ".join(f"{count:g} in ({a:g}, {b:g})" for a, b, count in table[:3]) or "none"
            for table in (wanted[~alike.any(0)], found[~alike.any(1)])
        ]
        self._refuse("with these failures it leaves {}, where the data have {}".format(*odd))

    @quiet
    def rows(self, record: Any) -> pd.DataFrame:
        """Turn the record of a test into rows.

        Parameters
        ----------
        record : array_like or DataFrame or Surv or Interval or Censored
            What the scheme's own description names. Every scheme also takes a response, or a
            frame of ``lower``, ``upper`` and perhaps ``count``, with every unit in it.

        Returns
        -------
        DataFrame
            The columns ``lower``, ``upper`` and ``count``.

        Raises
        ------
        DataError
            If the plan could not have produced the record.
        """
        counts = None
        if isinstance(record, pd.DataFrame) and {"lower", "upper"} <= set(record):
            counts = whole_numbers(record["count"], "count") if "count" in record else None
            record = Interval(record["lower"], record["upper"])
        if isinstance(record, Response):
            if record.entry is not None:
                self._refuse("it has no late entry")
            Source(record.name, record.index).check(
                np.isnan(record.lower), "is missing", "A test record accounts for every unit."
            )
            rows = Rows(
                record.lower, record.upper, np.ones(len(record)) if counts is None else counts
            )
            self._check(rows)
        else:
            rows = self._read(record)
        return _frame(rows, 1).drop(columns="replicate")

    @quiet
    def censor(self, sample: Any, rng: Seed = None) -> pd.DataFrame:
        """What the test would show of units with these lifetimes.

        Parameters
        ----------
        sample : array_like
            A lifetime for every unit.
        rng : int or numpy.random.Generator, optional
            The source of randomness, for withdrawals and random censoring times.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper`` for each unit, in the order of the sample.
        """
        y = finite_numbers(sample, "sample")
        self._units(len(y))
        lower, upper = self._censor(y[None], np.random.default_rng(rng))
        index = sample.index if isinstance(sample, pd.Series) else None
        return pd.DataFrame({"lower": lower[0], "upper": upper[0]}, index)

    @quiet
    def simulate(
        self, distribution: Any, n: int | None = None, reps: int | None = None, rng: Seed = None
    ) -> pd.DataFrame:
        """Simulate the test.

        Parameters
        ----------
        distribution : Distribution or frozen scipy distribution
            The distribution of a lifetime. Its parameters may have one value for each unit.
        n : int, optional
            The number of units, unless the plan or the distribution states it.
        reps : int, optional
            The number of tests, if more than one is wanted.
        rng : int or numpy.random.Generator, optional
            The source of randomness.

        Returns
        -------
        DataFrame
            ``lower``, ``upper`` and ``count``; with ``reps``, also ``replicate``. If the units
            differ, each has a row, in their order.
        """
        shape, generator = np.shape(distribution.ppf(0.5)), np.random.default_rng(rng)
        if shape and n not in (None, *shape):
            raise ValueError(f"n={n}, but the distribution has parameters for {shape[0]} units.")
        units = self._units(shape[0] if shape else n)
        count = 1 if reps is None else check_count("reps", reps)
        check_size("The simulation", count * units, 4, "Simulate fewer replicates at a time")
        if shape:
            rows = Rows(
                *self._censor(distribution.ppf(uniforms(generator, (count, units))), generator)
            )
        else:
            rows = self._simulate(distribution, units, count, generator)
        if endless(rows).any():
            refuse_endless(self)
        frame = _frame(rows, count)
        return frame.drop(columns="replicate") if reps is None else frame

    @quiet
    def expected_failures(self, distribution: Distribution, n: int | None = None) -> float:
        """The mean number of units that fail while they are on test.

        Parameters
        ----------
        distribution : Distribution
            The distribution of a lifetime, from a family's ``distribution`` or a fit's
            ``get_distribution``.
        n : int, optional
            The number of units, unless the plan states it.
        """
        return float(self._failures(_single(distribution), self._units(n)))

    @quiet
    def expected_test_time(self, distribution: Distribution, n: int | None = None) -> float:
        """The mean time at which the last unit leaves the test.

        The arguments are those of `expected_failures`.

        It is ``inf`` if the test may wait for a unit that never fails. `simulate` refuses such a
        test.
        """
        return float(self._duration(_single(distribution), self._units(n)))

    @quiet
    def information(
        self, distribution: Distribution, n: int | None = None, *, exog: Any = None
    ) -> Any:
        """The expected Fisher information of the whole test.

        It is NaN, with a `SupportWarning`, for a parameter that is not regular, as a threshold.

        `Grouped` with withdrawals needs units that are alike.

        Parameters
        ----------
        distribution : Distribution
            The distribution of a lifetime. Its parameters may have one value for each unit.
        n : int, optional
            The number of units, unless the plan, the distribution or ``exog`` states it. It is
            otherwise 1, if the plan treats each unit on its own.
        exog : DataFrame or array_like or dict, optional
            The design of the main parameter with a row for each unit, or a dict of designs by
            parameter. A parameter with none has an intercept.

        Returns
        -------
        DataFrame or ndarray
            About the natural parameters; with ``exog``, about the coefficients, as a fit names
            them. If the units differ and there is no ``exog``, an array (unit, parameter,
            parameter) of what each gives about its own natural parameters.
        """
        if not isinstance(distribution, Distribution):
            raise TypeError(
                "Give a distribution with parameters to estimate, such as Weibull.distribution("
                "scale=2, shape=1.5). For one of scipy's, use from_scipy(...).distribution(...)."
            )
        family, designs = distribution._family, _designs(distribution, exog)
        sizes = {*distribution._shape, *map(len, designs.values())} - {1}
        if len(distribution._shape) > 1 or len(sizes | {n or 1} - {1}) > 1:
            raise ValueError(
                "The parameters, the rows of exog and n must agree on the number of units, but "
                f"give {sorted(sizes | {n or 1} - {1})}."
            )
        n = min(sizes) if sizes else n
        units = self._units(1 if n is None and self.n is None and self._separate else n)
        counts = np.ones(units) if sizes else np.array([1.0 * units])
        rows = self._row_information(distribution, counts)
        if designs:
            ones = pd.DataFrame({"Intercept": np.ones(len(counts))})
            frames = [designs.get(name, ones) for name in family.names]
            names = [
                str(column) if k == family.main else f"{name}_{column}"
                for k, (name, frame) in enumerate(zip(family.names, frames))
                for column in frame
            ]
            arrays = [frame.to_numpy(float) * np.ones((len(counts), 1)) for frame in frames]
            return pd.DataFrame(
                warn_if_nonregular(through_designs(rows, arrays), names), names, names
            )
        pairs = zip(family.parameters[: len(family.names)], distribution._eta)
        slopes = np.column_stack([p.link.slope(e) + 0 * counts for p, e in pairs])
        rows = warn_if_nonregular(rows / (slopes[:, None] * slopes[..., None]), family.names)
        return rows if sizes else pd.DataFrame(rows[0], family.names, family.names)


def _designs(lifetime: Distribution, exog: Any) -> dict[str, pd.DataFrame]:
    names = lifetime._family.names
    if exog is None:
        return {}
    given = exog if isinstance(exog, Mapping) else {names[lifetime._family.main]: exog}
    if set(given) - set(names):
        raise ValueError(f"exog names {list(given)}, but the parameters are {names}.")
    out = {}
    for name, design in given.items():
        frame = pd.DataFrame(design)
        if not isinstance(design, pd.DataFrame | pd.Series):
            frame.columns = [f"x{j + 1}" for j in range(frame.shape[1])]
        out[name] = frame.apply(lambda column: finite_numbers(column, f"exog {column.name!r}"))
    return out


def _single(distribution: Any) -> Distribution:
    if not isinstance(distribution, Distribution) or np.ndim(distribution.median()):
        raise TypeError("Give one distribution, such as Weibull.distribution(scale=2, shape=1.5).")
    return distribution


def endless(rows: Rows) -> Array:
    """Which replicates wait for a failure that never comes."""
    return np.asarray(np.atleast_2d((rows.lower == np.inf) & (rows.counts > 0)).any(1))


def refuse_endless(scheme: object) -> NoReturn:
    raise ValueError(
        f"{scheme!r} waits for a failure that never comes, since some units of this distribution "
        "never fail. Use a scheme with a time limit, such as TypeI or Hybrid."
    )


def _frame(rows: Rows, reps: int) -> pd.DataFrame:
    counts = 1 if rows.weights is None else rows.weights
    arrays = np.broadcast_arrays(np.arange(reps)[:, None], rows.lower, rows.upper, counts)
    used = arrays[3] > 0
    frame = pd.DataFrame(
        {k: a[used] for k, a in zip(["replicate", "lower", "upper", "count"], arrays)}
    )
    return frame.astype({"count": int})


def tally(rows: Rows) -> Array:
    """The distinct rows in use, in order: lower, upper and count."""
    counts = rows.counts
    # A positive family reads a lower bound of 0 as open; the data are the same.
    lower = np.where((rows.lower == 0) & (rows.upper > 0), -np.inf, rows.lower)
    cells, which = np.unique(
        np.column_stack([lower, rows.upper])[counts > 0], axis=0, return_inverse=True
    )
    return np.column_stack([cells, np.bincount(which.ravel(), counts[counts > 0])])


def finite_numbers(values: Any, name: str) -> Array:
    """One column of numbers, none of them missing or infinite."""
    source = Source.of(values, name)
    out = np.atleast_1d(columns.numbers(values, source))
    source.check(~np.isfinite(out), "is missing or infinite", "Every value must be a number.", out)
    return out.copy()


def whole_numbers(values: Any, name: str) -> Array:
    """One column of counts."""
    out = finite_numbers(values, name)
    Source.of(values, name).check(
        (out < 0) | (out % 1 != 0), "is not a count", "Use whole numbers, 0 or more.", out
    )
    return out


def time_limit_of(value: Any) -> float:
    """A time limit, which may be infinite."""
    limit = float(columns.numbers(value, Source("time_limit")))
    if not limit > -np.inf:
        raise ValueError(f"time_limit={value!r} must be a number.")
    return limit


def failure_times(rows: Rows) -> Array:
    """The exact values, one for each unit, in order."""
    exact = rows.lower == rows.upper
    return np.sort(np.repeat(rows.lower[exact], rows.counts[exact].astype(int)))


def drawn_out(eligible: Array, number: Any, rng: np.random.Generator) -> Array:
    """A mask of ``number`` of the eligible units of each replicate, chosen at random."""
    keys = np.where(eligible, rng.random(eligible.shape), np.inf)
    ordered = np.pad(np.sort(keys), ((0, 0), (1, 0)), constant_values=-1)
    return keys <= ordered[np.arange(len(keys)), number][:, None]
