"""Competing risks: a family whose parameters are those of all the causes.

The cause of a row comes as one further predictor that has no coefficients. It is the cause's
position, or ``MASKED``.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from smcensored._types import Array, Predictors
from smcensored.distributions import incidence, jet
from smcensored.distributions.family import Derived, Family
from smcensored.distributions.jet import Jet
from smcensored.distributions.links import IDENTITY, Parameter
from smcensored.distributions.partial_means import mean_by_parts

MASKED = -1
# Of a log spread. Past it a cause strikes at one instant, and integrals lose the digits to follow.
_SPREAD_LIMIT = 12.0
_STRAY_EVENTS = 0.01  # given to each cause for its start, which a subsample with none then has


def prefix_of(label: str) -> str:
    """What a cause's names begin with. In a hypothesis, no name may begin with a digit."""
    return f"{label}_" if label[0].isalpha() else f"cause{label}_"


def _total(terms: Iterable[Jet]) -> Jet:
    return sum(terms, Jet(0.0))


class FirstEvent(Family):
    """The first of independent failures, one from each cause but those left out as ``without``.

    ``spans`` says where the parameters of each cause lie.
    """

    location = None

    def __init__(self, causes: Mapping[str, Family], without: Collection[str] = ()) -> None:
        self.causes, self.acting = causes, [label for label in causes if label not in without]
        self.spans: dict[str, slice] = {}
        parameters: list[Parameter] = []
        derived = {}
        for label, family in causes.items():
            span = slice(len(parameters), len(parameters) + len(family.parameters))
            self.spans[label], prefix = span, prefix_of(label)
            for k, p in enumerate(family.parameters):
                limit = _SPREAD_LIMIT if k == family.spread else p.limit
                parameters.append(replace(p, name=prefix + p.name, keyword=None, limit=limit))
            for name, d in family.derived.items():
                derived[prefix + name] = Derived(d.link, partial(_of_span, d.function, span))
        self.parameters = (*parameters, Parameter("cause", IDENTITY, known=True))
        self.derived, self.main = derived, self.mains[list(causes).index(self.acting[0])]
        self.allows_zero = all(family.allows_zero for family in causes.values())
        self.precision = max(family.precision for family in causes.values())
        self.start_params = self._start_params
        if len(self.acting) > 1:
            self.partial_mean = partial(mean_by_parts, self)
        self.breaks = tuple(sorted({t for label in self.acting for t in causes[label].breaks}))
        if any(causes[label].levels_off for label in self.acting):
            self.levels_off, self.turns = self._levels_off, self._turns

    @property
    def mains(self) -> list[int]:
        return [self.spans[label].start + family.main for label, family in self.causes.items()]

    @property
    def shapes(self) -> list[int]:
        return [self.spans[c].start + k for c, family in self.causes.items() for k in family.shapes]

    def prefix(self, k: int) -> str:
        label = next(label for label, span in self.spans.items() if k < span.stop)
        return prefix_of(label) + self.causes[label].prefix(k - self.spans[label].start)

    @cached_property
    def recorded(self) -> Family:
        return _ByCause(self)

    def alone(self, label: str) -> FirstEvent:
        """The distribution with every other cause removed."""
        return FirstEvent(self.causes, set(self.causes) - {label})

    def _of(self, label: str, method: str, t: Any, eta: Predictors, deriv: bool) -> Jet:
        """A function of one cause, with its derivatives in their places among all."""
        span, bounds = self.spans[label], t if method == "loginterval" else [t]
        x, start = getattr(self.causes[label], method)(*bounds, eta[span], deriv), span.start
        second = {(i + start, j + start): h for (i, j), h in x.h.items()}
        return Jet(x.v, {k + start: g for k, g in x.g.items()}, second)

    def log_subdensity(self, label: str, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        """The log density of a first failure at ``t`` from this cause."""
        methods = {other: "logpdf" if other == label else "logsf" for other in self.acting}
        return _total(self._of(c, method, t, eta, deriv) for c, method in methods.items())

    def _log_densities(
        self, t: Any, eta: Predictors, deriv: bool
    ) -> tuple[dict[str, Jet], dict[str, Jet]]:
        """Each cause's own density, and each ``log_subdensity``, from one pass over the causes."""
        own, sf = (
            {c: self._of(c, m, t, eta, deriv) for c in self.acting} for m in ("logpdf", "logsf")
        )
        return own, {c: own[c] + _total(x for j, x in sf.items() if j != c) for c in own}

    def log_incidence(
        self, label: str, a: Any, b: Any, width: Any, eta: Predictors, deriv: bool = False
    ) -> Jet:
        """log P(a < T <= b, from this cause). Either end may be infinite."""
        arrays = a, b, width, *eta[: len(self.names)]
        shape = np.broadcast_shapes(*map(np.shape, arrays))

        def log_densities(t: Array, eta: Predictors) -> list[Array]:
            own, each = self._log_densities(t, eta, False)
            return [each[label].v, own[label].v, reduce(np.logaddexp, (x.v for x in each.values()))]

        smooth = partial(self.log_subdensity, label, deriv=True) if deriv else None
        integrand = incidence.Integrand(self.alone(label), self, log_densities, smooth)
        integral = partial(incidence.log_integral, integrand)
        return jet.patch(Jet(np.full(shape, -np.inf)), width > 0, integral, *arrays)

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return reduce(jet.logaddexp, self._log_densities(t, eta, deriv)[1].values())

    def logsf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return _total(self._of(label, "logsf", t, eta, deriv) for label in self.acting)

    def logcdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        def early(t: Array, *eta: Array) -> Jet:
            # F = F1 + S1 (F2 + S2 (...)), in which nothing cancels.
            out = self._of(self.acting[-1], "logcdf", t, eta, deriv)
            for label in self.acting[-2::-1]:
                later = self._of(label, "logsf", t, eta, deriv) + out
                out = jet.logaddexp(self._of(label, "logcdf", t, eta, deriv), later)
            return out

        logsf = self.logsf(t, eta, deriv)
        return jet.patch(jet.log1mexp(logsf), logsf.v > -1e-3, early, t, *eta[: len(self.names)])

    def loginterval(self, a: Any, b: Any, width: Any, eta: Predictors, deriv: bool = False) -> Jet:
        # A sum in which nothing cancels: the first listed cause that would strike inside is each
        # in turn, so that those before it outlast b, and those after it outlast a.
        of = partial(self._of, eta=eta, deriv=deriv)
        terms = (
            of(label, "loginterval", (a, b, width))
            + _total(of(c, "logsf", b if j < k else a) for j, c in enumerate(self.acting) if j != k)
            for k, label in enumerate(self.acting)
        )
        return reduce(jet.logaddexp, terms)

    def _each(self, eta: Predictors) -> list[tuple[Family, Predictors]]:
        return [(self.causes[label], eta[self.spans[label]]) for label in self.acting]

    def loghazard(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        if deriv:
            return super().loghazard(t, eta, deriv)
        each = (family.loghazard(t, own).v for family, own in self._each(eta))
        return Jet(reduce(np.logaddexp, each))

    def log_mass_at_infinity(self, eta: Predictors) -> Any:
        return sum(family.log_mass_at_infinity(own) for family, own in self._each(eta))

    def _levels_off(self, eta: Predictors) -> Array:
        return reduce(np.logical_or, (f.levels_off(e) for f, e in self._each(eta) if f.levels_off))

    def _turns(self, eta: Predictors) -> list[Any]:
        each = [t for f, own in self._each(eta) for t in (f.turns(own) if f.turns else f.breaks)]
        return list(np.sort(np.broadcast_arrays(*each), axis=0))

    def quantile(self, logp: Any, logq: Any, eta: Predictors) -> Array:
        if len(self.acting) > 1:
            return super().quantile(logp, logq, eta)
        family, own = self._each(eta)[0]
        return family.quantile(logp, logq, own)

    def _start_params(self, problem: Any, fit: Callable[..., Array]) -> Array:
        """The separate fit of each cause, in which the others censor.

        Each failure comes twice, as a failure and as censored, and its weight is shared out.
        """
        rows, code = problem.rows, problem.predictors[-1].offset
        failures = np.flatnonzero(rows.upper < np.inf)
        own = code[failures] == np.arange(len(self.causes))[:, None]
        usual = (own.sum(1, keepdims=True) + 1) / (own.sum() + len(own))
        shares = np.where(code[failures] == MASKED, usual, own)
        shares = np.maximum(shares, _STRAY_EVENTS / max(len(failures), 1))
        twice = problem.take(np.append(np.arange(len(rows)), failures))
        lower, upper = twice.rows.lower.copy(), twice.rows.upper.copy()
        lower[failures], upper[failures] = censored_at(rows.lower, rows.upper)[failures], np.inf
        starts = []
        for (label, family), share in zip(self.causes.items(), shares):
            factor = np.append(np.ones(len(rows)), share)
            factor[failures] -= share
            weights = twice.rows.counts * factor
            separate = replace(
                twice,
                family=family,
                rows=replace(twice.rows, lower=lower, upper=upper, weights=weights),
                predictors=twice.predictors[self.spans[label]],
            )
            starts += [fit(separate)] if separate.size else []
        return np.hstack([np.empty((rows.replicates, 0)), *starts])[:, None]


def censored_at(lower: Array, upper: Array) -> Array:
    """About where a failure in these bounds censors the other causes."""
    return (np.maximum(lower, 0) + upper) / 2


def _of_span(function: Callable[[Predictors], Any], span: slice, eta: Predictors) -> Any:
    return function(eta[span])


class _ByCause(Family):
    """The likelihood of a row with its cause. That of a masked row is the first event's."""

    location = None

    def __init__(self, first: FirstEvent) -> None:
        self.first, self.parameters, self.main = first, first.parameters, first.main
        self.allows_zero, self.precision = first.allows_zero, first.precision

    def logsf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self.first.logsf(t, eta, deriv)

    def _by_cause(
        self,
        known: Callable[..., Jet],
        masked: Callable[..., Jet],
        bounds: list[Any],
        eta: Predictors,
        deriv: bool,
    ) -> Jet:
        def on_rows(function: Callable[..., Jet], *arrays: Array) -> Jet:
            return function(*arrays[: len(bounds)], arrays[len(bounds) :], deriv)

        arrays, code = (*bounds, *eta[:-1]), np.rint(eta[-1])
        functions = {k: partial(known, label) for k, label in enumerate(self.first.causes)}
        out = Jet(np.zeros(np.broadcast_shapes(*map(np.shape, (*arrays, code)))))
        for k, function in (functions | {MASKED: masked}).items():
            out = jet.patch(out, code == k, partial(on_rows, function), *arrays)
        return out

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._by_cause(self.first.log_subdensity, self.first.logpdf, [t], eta, deriv)

    def logcdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        def known(label: str, t: Array, eta: Predictors, deriv: bool) -> Jet:
            return self.first.log_incidence(label, -np.inf, t, np.inf, eta, deriv)

        return self._by_cause(known, self.first.logcdf, [t], eta, deriv)

    def loginterval(self, a: Any, b: Any, width: Any, eta: Predictors, deriv: bool = False) -> Jet:
        first = self.first
        return self._by_cause(first.log_incidence, first.loginterval, [a, b, width], eta, deriv)
