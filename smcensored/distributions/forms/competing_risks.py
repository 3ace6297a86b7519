"""Competing risks: the first of several failures, each from a cause with a family of its own.

`FirstEvent` is the distribution of the time to that failure. Its parameters are those of each cause
in turn. A row that records its cause has the likelihood of ``of_cause``.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from smcensored._types import Array, Predictors
from smcensored.distributions.family import AT_ZERO, Derived, Family
from smcensored.distributions.forms import incidence_integral
from smcensored.distributions.forms.base import Remapped
from smcensored.distributions.functionals import smooth_expectation
from smcensored.distributions.functionals.partial_means import mean_by_parts
from smcensored.distributions.links import Parameter
from smcensored.numerics import jet
from smcensored.numerics.jet import Jet

# Of a log spread. Past it a cause strikes at one instant, and integrals lose the digits to follow.
_SPREAD_LIMIT = 12.0
_STRAY_EVENTS = 0.01  # given to each cause for its start, which a subsample with none then has


def prefix_of(label: str) -> str:
    """What a cause's names begin with. In a hypothesis, no name may begin with a digit."""
    return f"{label}_" if label[0].isalpha() else f"cause{label}_"


def parameter_spans(causes: Mapping[str, Family], shared: int = 0) -> dict[str, slice]:
    """Where each cause's own parameters lie among those of all the causes.

    The last ``shared`` parameters of each cause are common to all, and are not counted as its own.
    """
    spans, start = {}, 0
    for label, family in causes.items():
        spans[label] = slice(start, start := start + len(family.parameters) - shared)
    return spans


def _total(terms: Iterable[Jet]) -> Jet:
    return sum(terms, Jet(0.0))


class FirstEvent(Family):
    """The time to the first of several independent failures, one from each cause.

    Parameters
    ----------
    causes
        The family of each cause, by its label.
    removed
        The labels of causes that never strike. Their parameters keep their places.
    shared
        How many parameters at the end of each cause's are common to all, as a random effect is.
        They are listed once, after all the others.
    """

    location = None

    def __init__(
        self, causes: Mapping[str, Family], removed: Collection[str] = (), shared: int = 0
    ) -> None:
        self.causes, self.removed, self.shared = causes, tuple(removed), shared
        self.acting = [label for label in causes if label not in removed]
        self.spans = parameter_spans(causes, shared)
        parameters: list[Parameter] = []
        derived = {}
        for label, family in causes.items():
            span, prefix = self.spans[label], prefix_of(label)
            for k, p in enumerate(family.parameters[: span.stop - span.start]):
                limit = _SPREAD_LIMIT if k == family.spread else p.limit
                parameters.append(replace(p, name=prefix + p.name, keyword=None, limit=limit))
            for name, d in family.derived.items():
                derived[prefix + name] = Derived(d.link, partial(_of_span, d.function, span))
        common = range(len(parameters), len(parameters) + shared)
        self.parameters = (*parameters, *family.parameters[len(family.parameters) - shared :])
        self._positions = {c: [*range(s.start, s.stop), *common] for c, s in self.spans.items()}
        self._subdistributions = {label: _Subdistribution(self, label) for label in self.acting}
        self.derived, self.main = derived, self.mains[list(causes).index(self.acting[0])]
        self.allows_zero = all(family.allows_zero for family in causes.values())
        self.mass_at_zero = any(causes[label].mass_at_zero for label in self.acting)
        self.precision = max(family.precision for family in causes.values())
        self.kinked = any(family.kinked for family in causes.values())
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
        return [self._positions[c][k] for c, family in self.causes.items() for k in family.shapes]

    def prefix(self, k: int) -> str:
        label = next(label for label, span in self.spans.items() if k < span.stop)
        return prefix_of(label) + self.causes[label].prefix(k - self.spans[label].start)

    def of_cause(self, label: str) -> Family:
        return self._subdistributions[label]

    def without(self, labels: Collection[str]) -> FirstEvent:
        return FirstEvent(self.causes, {*self.removed, *labels}, self.shared) if labels else self

    def with_hazard_of(self, label: str) -> FirstEvent:
        return self.without(set(self.causes) - {label})

    def with_each_cause(self, wrap: Callable[[Family], Family]) -> FirstEvent:
        wrapped = {label: wrap(family) for label, family in self.causes.items()}
        label = self.acting[0]
        added = len(wrapped[label].parameters) - len(self.causes[label].parameters)
        return FirstEvent(wrapped, self.removed, self.shared + added)

    def smoothed(self, smoothing: float) -> FirstEvent:
        if not self.kinked:
            return self
        causes = {label: family.smoothed(smoothing) for label, family in self.causes.items()}
        return FirstEvent(causes, self.removed, self.shared)

    def _own(self, label: str, eta: Predictors) -> list[Any]:
        """The predictors of one cause's family."""
        return [eta[k] for k in self._positions[label]]

    def _of(self, label: str, method: str, t: Any, eta: Predictors, deriv: bool) -> Jet:
        """A method of one cause's family, with its derivatives in their places among all."""
        bounds, place = t if method == "loginterval" else [t], self._positions[label]
        x = getattr(self.causes[label], method)(*bounds, self._own(label, eta), deriv)
        second = {(place[i], place[j]): h for (i, j), h in x.h.items()}
        return Jet(x.v, {place[k]: g for k, g in x.g.items()}, second)

    def _log_densities(
        self, t: Any, eta: Predictors, deriv: bool
    ) -> tuple[dict[str, Jet], dict[str, Jet]]:
        """By cause: the log density of its own family, and that of a first failure from it."""
        own, sf = (
            {c: self._of(c, m, t, eta, deriv) for c in self.acting} for m in ("logpdf", "logsf")
        )
        return own, {c: own[c] + _total(x for j, x in sf.items() if j != c) for c in own}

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

        logsf, own = self.logsf(t, eta, deriv), eta[: len(self.parameters)]
        return jet.patch(jet.log1mexp(logsf), logsf.v > -1e-3, early, t, *own)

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
        """The family and the predictors of each cause that acts."""
        return [(self.causes[label], self._own(label, eta)) for label in self.acting]

    def loghazard(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return reduce(jet.logaddexp, (self._of(c, "loghazard", t, eta, deriv) for c in self.acting))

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

        Each failure comes twice, as a failure and as censored, and its weight is shared out. A
        masked failure goes to the causes in their usual shares.
        """
        rows = problem.rows
        failed = rows.failed
        failures = np.flatnonzero(np.atleast_2d(failed).any(0))
        codes = np.broadcast_to(rows.causes, failed.shape)[..., failures]
        own = np.array([codes == k for k in range(len(self.causes))])
        usual = (own.sum(-1, keepdims=True) + 1) / (own.sum((0, -1))[..., None] + len(own))
        shares = np.where(own.any(0), own, usual)
        shares = np.maximum(shares, _STRAY_EVENTS / max(len(failures), 1)) * failed[..., failures]
        twice = problem.take(np.append(np.arange(len(rows)), failures))
        censored = twice.rows.censored_where(np.arange(len(twice.rows)) < len(rows))
        starts = []
        for (label, family), share in zip(self.causes.items(), shares):
            factor = np.concatenate([np.ones(failed.shape), share], -1)
            factor[..., failures] -= share
            separate = replace(
                twice,
                family=family,
                rows=replace(censored, weights=censored.counts * factor),
                predictors=twice.predictors[self.spans[label]],
            )
            starts += [fit(separate)] if separate.size else []
        return np.hstack([np.empty((rows.replicates, 0)), *starts])[:, None]


def _of_span(function: Callable[[Predictors], Any], span: slice, eta: Predictors) -> Any:
    return function(eta[span])


class _Subdistribution(Family):
    """The failures from one cause of a `FirstEvent`; see ``Family.of_cause``."""

    location = None

    def __init__(self, first: FirstEvent, label: str) -> None:
        self.first, self.label, self.parameters = first, label, first.parameters

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        methods = {c: "logpdf" if c == self.label else "logsf" for c in self.first.acting}
        return _total(self.first._of(c, method, t, eta, deriv) for c, method in methods.items())

    def logsf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self.first.logsf(t, eta, deriv)

    def loghazard(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self.first._of(self.label, "loghazard", t, eta, deriv)

    def logcdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self.loginterval(-np.inf, t, np.inf, eta, deriv)

    def loginterval(self, a: Any, b: Any, width: Any, eta: Predictors, deriv: bool = False) -> Jet:
        first, label = self.first, self.label
        arrays = a, b, width, *eta[: len(self.parameters)]
        shape = np.broadcast_shapes(*map(np.shape, arrays))

        def log_densities(t: Array, eta: Predictors) -> list[Array]:
            own, each = first._log_densities(t, eta, False)
            return [each[label].v, own[label].v, reduce(np.logaddexp, (x.v for x in each.values()))]

        smooth = partial(self.logpdf, deriv=True) if deriv else None
        integrand = incidence_integral.Integrand(
            first.with_hazard_of(label), first, log_densities, smooth
        )
        integral = partial(incidence_integral.log_integral, integrand)
        if not first.mass_at_zero:
            return jet.patch(Jet(np.full(shape, -np.inf)), width > 0, integral, *arrays)
        start = np.maximum(a, AT_ZERO)
        arrays = start, b, np.where(a < start, b - start, width), *arrays[3:]
        later = jet.patch(Jet(np.full(shape, -np.inf)), arrays[2] > 0, integral, *arrays)
        if not first.causes[label].mass_at_zero:
            return later
        holds_zero = (a < AT_ZERO) & (b >= AT_ZERO)
        return jet.where(
            holds_zero, jet.logaddexp(self._log_mass_at_zero(eta, deriv), later), later
        )

    def _log_mass_at_zero(self, eta: Predictors, deriv: bool) -> Jet:
        """The log chance of failing at time 0 from this cause. A tie goes to the first listed."""
        first, zero = self.first, np.array(AT_ZERO)
        before = first.acting[: first.acting.index(self.label)]
        spared = (first._of(c, "logsf", zero, eta, deriv) for c in before)
        return first._of(self.label, "logcdf", zero, eta, deriv) + _total(spared)


class MaskedCauses(Remapped):
    """The first event of competing risks, as it is seen where no cause is recorded."""

    causes: Mapping[str, Family] = {}

    def with_base(self, base: Family) -> Family:
        return MaskedCauses(base)


class CauseSpecificHazard(Family):
    """The distribution whose hazard is that of one cause, among causes that are dependent.

    A shared effect makes them so. The cause's hazard among the survivors is then not the one that
    it would have with the other causes removed. This is for predictions, and has no derivatives.
    """

    location = None

    def __init__(self, whole: Family, label: str) -> None:
        self.whole, self.subdistribution = whole, whole.of_cause(label)
        self.parameters, self.allows_zero = whole.parameters, whole.allows_zero
        self.main = whole.mains[list(whole.causes).index(label)]

    def loghazard(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self.subdistribution.loghazard(t, eta)

    def logsf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        def over_density(t: Array, log_weight: Array, eta: Predictors) -> Array:
            ratio = self.loghazard(t, eta).v - self.whole.logpdf(t, eta).v
            return np.nan_to_num(np.exp(ratio + log_weight), nan=0.0, posinf=np.inf)

        return Jet(-smooth_expectation.expect(self.whole, over_density, eta, -np.inf, t))

    def logcdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return jet.log1mexp(self.logsf(t, eta))

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self.loghazard(t, eta) + self.logsf(t, eta)
