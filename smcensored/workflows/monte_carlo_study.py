"""Monte Carlo studies of estimators and intervals."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial, wraps
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from smcensored._arguments import checked
from smcensored._errors import check_alpha, check_choice
from smcensored._limits import check_size
from smcensored._parallel import check_count
from smcensored._types import Seed
from smcensored.bayes.decisions import INTERVALS
from smcensored.estimators.common import Estimator
from smcensored.inference.intervals.confidence_limits import METHODS, SIMULATING
from smcensored.models.base import CensoredModel
from smcensored.models.competing import CompetingRisks
from smcensored.models.makers import class_and_keywords
from smcensored.postestimation.parameters import catalogue, shared_names
from smcensored.schemes import Complete, Scheme
from smcensored.simulation.refitting import Refits, draw_and_refit, plan_batches
from smcensored.simulation.simulator import Simulator
from smcensored.specification import combinations, saving
from smcensored.specification.declaration import estimators_of, options_of
from smcensored.workflows.callables import OfSample, Own, statistic
from smcensored.workflows.cells import Bayes, Cell, Entry, Outcome, applicable
from smcensored.workflows.measures import Coverage, Errors, with_monte_carlo_limits
from smcensored.workflows.true_model import template, true_coefficients

_Function = TypeVar("_Function", bound=Callable[..., Any])
_SHORTHAND = {"bayes": Bayes(), "lindley": Bayes(method="lindley")}
_SAVED = ("table", "estimates", "limits", "statistics")
_FIRST = [
    "scheme",
    "n",
    "estimator",
    "parameter",
    "interval",
    "true",
    "mean",
    "bias",
    "mae",
    "mse",
    "skew",
    "kurtosis",
    "length",
    "coverage",
]


@checked
class MonteCarlo:
    """The outcome of `monte_carlo`."""

    __module__ = "smcensored"

    def __init__(
        self,
        table: pd.DataFrame,
        estimates: pd.DataFrame | None,
        limits: pd.DataFrame | None = None,
        statistics: pd.DataFrame | None = None,
    ) -> None:
        self._table, self._estimates = table, estimates
        self._limits, self._statistics = limits, statistics

    def __repr__(self) -> str:
        return f"<Monte Carlo study: {len(self._table)} rows in summary()>"

    def summary(self) -> pd.DataFrame:
        """A row for each sample size, estimator and parameter, and for each of its intervals.

        Returns
        -------
        DataFrame
            ``true``, ``mean``, ``bias``, ``mae`` (mean absolute error), ``mse``, ``skew`` and
            ``kurtosis`` (excess) of the estimates; mean ``length`` and ``coverage`` of the
            intervals; the Monte Carlo standard error of each as ``bias_se`` and so on; and the
            numbers of replicates that gave none, ``left_out`` and ``intervals_left_out``.
        """
        return self._table.copy()

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each measure of `summary` in a row, with the error that comes of a finite ``reps``.

        Returns
        -------
        DataFrame
            The measure as ``estimate``, its Monte Carlo error as ``std_err``, and its normal limits
            ``lower`` and ``upper``. The last level of the index is the ``measure``, such as "bias"
            or "wald coverage".
        """
        return with_monte_carlo_limits(self._table, alpha)

    @property
    def estimates(self) -> pd.DataFrame:
        """A row for each replicate and estimator, NaN if left out. It needs ``keep_estimates``."""
        if self._estimates is None:
            raise AttributeError("The estimates were not kept. Run with keep_estimates=True.")
        return self._estimates

    @property
    def limits(self) -> pd.DataFrame:
        """Each replicate's ``estimate``, ``lower`` and ``upper``. It needs ``keep_estimates``."""
        if self._limits is None:
            raise AttributeError("No limits were kept. Run with intervals and keep_estimates=True.")
        return self._limits

    @property
    def statistics(self) -> pd.DataFrame:
        """The ``mean`` and ``sd`` of each sample statistic over all samples of each size."""
        if self._statistics is None:
            raise AttributeError("The study has no sample statistics. Run it with statistics=.")
        return self._statistics

    def __reduce__(self) -> tuple[Any, ...]:
        frames = {name: getattr(self, f"_{name}") for name in _SAVED}
        columns = {
            name: f if f is None else {k: np.asarray(x) for k, x in f.items()}
            for name, f in frames.items()
        }
        return saving.reduced(self, **columns)

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> MonteCarlo:
        others = [state.get(name) and pd.DataFrame(state[name]) for name in _SAVED[1:]]
        return cls(pd.DataFrame(state["table"]), *others)


def _name(entry: Any) -> str:
    if isinstance(entry, Bayes):
        return "lindley" if entry.method == "lindley" else "bayes"
    return str(getattr(entry, "__name__", "own") if callable(entry) else entry).strip("<>")


def _by_name(what: str, given: Any) -> Mapping[str, Any]:
    """One thing, a list or a dict, as a dict."""
    if isinstance(given, Mapping):
        return given
    listed = [given] if isinstance(given, str | Bayes) or callable(given) else list(given)
    names = [_name(entry) for entry in listed]
    if len(set(names)) < len(names):
        raise ValueError(f"The {what} would be named {names}. Pass a dict to name them.")
    return dict(zip(names, listed))


def _entries(own: Mapping[str, Estimator], estimators: Any) -> dict[str, Entry]:
    known: dict[str, Entry] = {"mle": None, **own, **_SHORTHAND}

    def read(name: str, entry: Any) -> Entry:
        if isinstance(entry, Bayes):
            return entry
        if callable(entry):
            return Own(name, entry)
        check_choice("estimator", entry, known)
        return known[entry]

    return {name: read(name, entry) for name, entry in _by_name("estimators", estimators).items()}


def _measure(
    cell: Cell, statistics: Mapping[str, OfSample], keep: bool, refits: Refits
) -> tuple[dict[Any, Any], list[Outcome]]:
    """The sums for each estimator, quantity and interval; and the outcomes, if they are kept."""
    sums: dict[Any, Any] = {
        (name,): Errors.of(statistic(name, function, refits.problem))
        for name, function in statistics.items()
    }
    truth, kept = cell.values(cell.simulator.params), []
    for estimator, (estimates, limits) in cell.outcomes(refits):
        kept += [(estimates, limits)] * keep
        for j, name in enumerate(cell.targets):
            sums[estimator, name] = Errors.of(estimates[:, j] - truth[j])
            for kind, (lower, upper) in limits.items():
                sums[estimator, name, kind] = Coverage.of(lower[:, j], upper[:, j], truth[j])
    return sums, kept


def _passing_family_on(function: _Function) -> _Function:
    """Let ``family=`` reach `CompetingRisks`, though the function's first parameter has its name.

    The class and that keyword go on together, as a pair.
    """

    @wraps(function)
    def call(*args: Any, **keywords: Any) -> Any:
        first = args[0] if args else None
        if "family" in keywords and isinstance(first, type) and issubclass(first, CompetingRisks):
            args = (first, {"family": keywords.pop("family")}), *args[1:]
        return function(*args, **keywords)

    return cast(_Function, call)


@_passing_family_on
@checked
def monte_carlo(
    family: type[CensoredModel] | tuple[type[CensoredModel], Mapping[str, Any]],
    parameters: Mapping[str, Any],
    scheme: Any = None,
    n: int | Sequence[int] | None = None,
    reps: int = 1000,
    estimators: Any = ("mle",),
    intervals: Sequence[str] = (),
    *,
    functions: Mapping[str, Any] | None = None,
    statistics: Mapping[str, OfSample] | None = None,
    alpha: float = 0.05,
    boot_reps: int = 500,
    keep_estimates: bool = False,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool = True,
    **keywords: Any,
) -> MonteCarlo:
    """Simulate tests, and measure how estimators and intervals do.

    A sample with no maximum likelihood estimate is left out for every estimator, and counted.
    With ``threshold=``, where that is common, each estimator leaves out only its own.

    Parameters
    ----------
    family : type or tuple
        A model class, or a pair of a class and some of its keywords.
    parameters : dict
        The true natural parameters, or derived ones in their place, such as ``rate``. One that has
        a design takes the list of its coefficients. With `CompetingRisks` each name begins with
        its cause, as ``wear_scale`` does.
    scheme : Scheme or callable or dict, optional
        The plan; a function from the sample size to a plan; or several of either by name, which
        adds a column ``scheme``. By default there is no censoring but the family's own.
    n : int or list of int, optional
        The sample sizes, unless the plan or the design states one.
    reps : int
        The number of samples of each size.
    estimators : list or dict
        "mle", the family's other estimators, "bayes", "lindley", a `Bayes`, or a function of
        your own. A dict names them. The function takes a sample: a DataFrame with ``lower`` and
        ``upper`` for every unit, in the order of the design if there is one, and with competing
        risks its ``cause``. It gives a dict of estimates of any of the study's quantities, or
        fitted results, or None for no estimate.
    intervals : list of str
        Methods of `CensoredResults.parameters`, and "hpd" or "equal-tailed". Each goes with
        every estimator that it suits.
    functions : dict of callable, optional
        More quantities, as for `CensoredResults.function`.
    statistics : dict of callable, optional
        Functions from such a sample to a number, for `MonteCarlo.statistics`.
    alpha : float
        One minus the level of the intervals.
    boot_reps : int
        The replicates of each bootstrap interval.
    keep_estimates : bool
        Keep every estimate and interval. Otherwise memory does not grow with ``reps``.
    rng : int or numpy.random.Generator, optional
        The source of randomness. A seed gives the same result for any number of workers.
    n_jobs : int, optional
        The number of joblib's workers.
    progress : bool
        Show a bar if the study takes long.
    **keywords
        For the model: ``fixed``, options such as ``m``, and ``exog``, ``exog_<parameter>``,
        ``offset`` or ``groups``. Each of the last four is a function of the sample size, or an
        array whose first rows are used. After `CompetingRisks` as the first argument, ``family=``
        gives the family of each cause.

    Returns
    -------
    MonteCarlo

    References
    ----------
    Morris, White and Crowther (2019). Using simulation studies to evaluate statistical methods.
    Statistics in Medicine 38, 2074-2102.

    Examples
    --------
    >>> import smcensored as smc
    >>> plan = smc.schemes.TypeII(failures=5, n=20)
    >>> study = smc.monte_carlo(smc.Exponential, {"scale": 1}, plan, reps=4000, rng=0)
    >>> study.summary().set_index("parameter").loc["scale", "mse"].round(1).item()  # 1 / failures
    0.2
    """
    family, own_keywords = class_and_keywords(family)
    keywords = own_keywords | keywords
    check_alpha(alpha)
    reps = check_count("reps", reps, 2)
    competing = issubclass(family, CompetingRisks)  # whose family is known only with its causes
    classical = {} if competing else estimators_of(family, options_of(family, keywords))
    entries = _entries(classical, estimators)
    statistics, boot_reps = (
        _by_name("statistics", statistics or {}),
        check_count("boot_reps", boot_reps, 2),
    )
    if not all(map(callable, statistics.values())):
        raise TypeError("statistics= takes functions, as in {'mean': lambda s: s.lower.mean()}.")
    if not (entries or statistics):
        raise ValueError("There is nothing to measure. Give estimators= or statistics=.")
    intervals = [intervals] if isinstance(intervals, str) else list(intervals)
    for kind in intervals:
        check_choice("interval", kind, [*METHODS, *INTERVALS])
        if not any(kind in applicable(entry) for entry in entries.values()):
            raise ValueError(
                f"The interval {kind!r} goes with none of the estimators {list(entries)}."
            )
    cells: dict[tuple[Any, int], Cell] = {}
    for label, plans in (scheme if isinstance(scheme, Mapping) else {None: scheme}).items():
        for size in _sizes(n, plans, keywords):
            model, plan = (
                template(family, size, keywords, parameters),
                plans(size) if callable(plans) else plans,
            )
            if not isinstance(plan, Scheme | None) or (plan and model._spec.family.joint):
                raise TypeError(f"{family.__name__} cannot be simulated under {plan!r}.")
            plan = plan or (None if model._spec.family.joint else Complete())
            if any(isinstance(entry, Bayes) for entry in entries.values()):
                model._spec.allow(combinations.BAYES)
            named = catalogue(model._spec)
            names = [*model.exog_names * model._spec.has_covariates, *shared_names(model._spec)]
            targets = {name: named[name] for name in names} | named.functions(functions or {})
            simulator = Simulator(
                model._spec.family,
                model._spec.problem.predictors,
                true_coefficients(model, parameters),
                plan._units(size) if plan else size,
                plan,
                groups=model._spec.problem.groups,
            )
            cells[label, size] = Cell(
                simulator, named, targets, entries, intervals, alpha, boot_reps
            )
    if keep_estimates:
        columns = 4 + len(targets) * (1 + 9 * len(intervals))
        check_size("The estimates", reps * len(cells) * len(entries), columns, "Use fewer reps")
    # Where each replicate is slow, small batches keep the workers even and the bar moving.
    slow = any(isinstance(e, Bayes | Own) for e in entries.values())
    most = 250 if slow or set(intervals) & {*SIMULATING, "auto", "rstar"} else 4000
    work = [
        (key, batch)
        for key, cell in cells.items()
        for batch in plan_batches(
            cell.simulator,
            reps,
            partial(_measure, cell, statistics, keep_estimates),
            coefficients=len(cell.simulator.params),
            most=most,
        )
    ]
    sums: dict[Any, dict[Any, Any]] = {}
    kept: dict[Any, list[Any]] = {key: [] for key in cells}
    measured = draw_and_refit([batch for _, batch in work], rng, n_jobs, progress)
    for index, (more, estimates) in enumerate(measured):
        key = work[index][0]
        sums[key] = {k: sums[key][k] + x for k, x in more.items()} if key in sums else more
        kept[key] += [estimates] * keep_estimates
    frames = [
        _table(cells, sums, reps),
        _raw(cells, kept) if keep_estimates and entries else None,
        _raw_limits(cells, kept) if keep_estimates and intervals else None,
        _statistics(list(statistics), sums, reps) if statistics else None,
    ]
    return MonteCarlo(
        *(
            f if f is None or isinstance(scheme, Mapping) else f.drop(columns="scheme")
            for f in frames
        )
    )


def _sizes(n: Any, scheme: Any, keywords: dict[str, Any]) -> list[int]:
    if n is None:
        n = getattr(scheme, "n", None) or next(
            (
                len(x)
                for k, x in keywords.items()
                if k.startswith(("exog", "groups")) and np.ndim(x)
            ),
            None,
        )
    if n is None:
        raise TypeError("monte_carlo needs n=, one sample size or a list.")
    return [check_count("n", size) for size in dict.fromkeys(np.ravel(n).tolist())]


def _table(cells: dict[Any, Cell], sums: dict[Any, Any], reps: int) -> pd.DataFrame:
    rows = []
    given = {k for each in sums.values() for k, x in each.items() if len(k) == 2 and x.powers[0]}
    for key, cell in cells.items():
        for estimator, entry in cell.entries.items():
            # A user's estimator has rows for what it ever gave; for everything, if that is nothing.
            own = [name for name in cell.targets if (estimator, name) in given]
            for name, truth in zip(cell.targets, cell.values(cell.simulator.params)):
                row = dict(zip(_FIRST, (*key, estimator, name))) | sums[key][
                    estimator, name
                ].measures(truth, reps)
                if isinstance(entry, Own) and own and name not in own:
                    continue
                kinds = [kind for kind in cell.intervals if kind in applicable(entry)]
                rows += [
                    row | {"interval": kind} | sums[key][estimator, name, kind].measures(reps)
                    for kind in kinds
                ] or [row]
    table = pd.DataFrame(rows, columns=None if rows else _FIRST)
    return table[
        sorted(
            table,
            key=lambda c: _FIRST.index(c) if c in _FIRST else len(_FIRST) + c.endswith("left_out"),
        )
    ]


def _raw(cells: dict[Any, Cell], kept: dict[Any, list[Any]]) -> pd.DataFrame:
    frames = []
    for key, cell in cells.items():
        for estimator, batches in zip(cell.entries, zip(*kept[key])):
            values = pd.DataFrame(
                np.concatenate([b[0] for b in batches]), columns=list(cell.targets)
            )
            labels = dict(zip(_FIRST, (*key, estimator)), replicate=values.index)
            frames.append(pd.concat([pd.DataFrame(labels), values], axis=1))
    return pd.concat(frames, ignore_index=True)


def _raw_limits(cells: dict[Any, Cell], kept: dict[Any, list[Any]]) -> pd.DataFrame:
    frames = []
    for key, cell in cells.items():
        for estimator, batches in zip(cell.entries, zip(*kept[key])):
            estimates = np.concatenate([b[0] for b in batches])
            for kind in batches[0][1]:
                lower, upper = np.concatenate([b[1][kind] for b in batches], 1)
                for j, name in enumerate(cell.targets):
                    labels = dict(zip(_FIRST, (*key, estimator, name, kind)))
                    values = {
                        "estimate": estimates[:, j],
                        "lower": lower[:, j],
                        "upper": upper[:, j],
                    }
                    frames.append(pd.DataFrame(labels | {"replicate": range(len(lower))} | values))
    return pd.concat(frames, ignore_index=True)


def _statistics(names: list[str], sums: dict[Any, Any], reps: int) -> pd.DataFrame:
    return pd.DataFrame(
        dict(zip(_FIRST, key), statistic=name) | each[name,].spread(reps)
        for key, each in sums.items()
        for name in names
    )
