"""A user's priors and the defaults, as one log density of the coefficients."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
from scipy import optimize

from smcensored._types import Array, Predictors
from smcensored.distributions.consistency import trial_predictors
from smcensored.distributions.frozen import describe
from smcensored.distributions.links import IDENTITY, Link
from smcensored.inference.targets.functions import Catalogue
from smcensored.inference.targets.quantities import named_parameters
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.likelihood.problem import Problem
from smcensored.numerics.finite_differences import differentiate
from smcensored.optimize.pipeline import initial_points
from smcensored.priors import Flat, Gamma, InverseGamma

# Of the default prior of a shape, on the scale of its link. A flat one would leave the posterior
# improper, since the likelihood tends to that of a simpler family as the shape diverges.
SHAPE_SD = 3.0
_VISIBLE = 0.5  # posterior SDs: such a shift makes a tail of 2.5% one of 7%
_STEP = 1e-3  # of a coefficient, in the central difference for the Jacobian of a quantity
_REACH = 300  # the range in which a prior's bound is sought: its exponential is still finite
OfCoefficients = Callable[[Predictors], Array]


class Prior(Protocol):
    """One of ``smcensored.priors``, or a frozen continuous distribution of scipy's."""

    def logpdf(self, x: Array) -> Array: ...

    def support(self) -> tuple[float, float]: ...


class _Quantity(NamedTuple):
    columns: list[int]  # the coefficients that it depends on
    value: OfCoefficients  # on the scale of the link
    link: Link


def _gamma_form(prior: Prior) -> tuple[float, float] | None:
    if isinstance(prior, Gamma):
        return prior.shape, prior.rate
    return (prior.shape, prior.scale) if isinstance(prior, InverseGamma) else None


def _normal(precision_factor: Array, mean: Array, coefficients: Predictors) -> Array:
    whitened = (np.stack(np.broadcast_arrays(*coefficients), -1) - mean) @ precision_factor.T
    return -(whitened**2).sum(-1) / 2


class LogPrior:
    """The log prior density, up to a constant.

    Attributes
    ----------
    lower, upper, proper
        For each coefficient, its bounds, and whether its prior integrates.
    conjugate
        For each coefficient whose prior is exp(-a c - b e^-c) within its bounds, (a, b). That is
        an inverse gamma on a scale, or flat.
    log_concave
        Whether the density is known to be.
    stated
        The prior of each quantity, in words.
    """

    def __init__(
        self,
        problem: Problem,
        preconditioner: Preconditioner,
        catalogue: Catalogue,
        priors: Mapping[str, Prior] | None,
        centre: Array | None = None,
    ) -> None:
        """``centre`` holds coefficients at which to put the means of the default priors."""
        if not isinstance(priors, Mapping | None):
            raise TypeError("priors maps names to priors, as in {'rate': priors.Gamma(1, 1)}.")
        self.problem, self.names, size = problem, catalogue.names, problem.size
        self.terms: list[tuple[list[int], OfCoefficients]] = []
        self.lower, self.upper = np.full(size, -np.inf), np.full(size, np.inf)
        self.proper, self.given = np.zeros(size, bool), np.zeros(size, bool)
        self.conjugate = dict.fromkeys(range(size), (0.0, 0.0))
        self.log_concave = True
        self.stated: dict[str, str] = {}
        self._defaults: dict[str, tuple[list[int], OfCoefficients]] = {}
        named = named_parameters(problem.family, catalogue.units)
        wanted = []
        for name, prior in (priors or {}).items():
            catalogue[name]  # refuses a name that is unknown or ambiguous
            if not (hasattr(prior, "logpdf") and hasattr(prior, "support")) or callable(prior):
                raise TypeError(
                    f"The prior of {name} must be from smcensored.priors, or a frozen continuous "
                    "distribution of scipy.stats."
                )
            if name in named:
                quantity = self._parameter(name, *named[name])
            else:
                quantity = _Quantity([self.names.index(name)], lambda c: c[0], IDENTITY)
            wanted.append((name, prior, quantity))
        if sum(len(quantity.columns) > 1 for *_, quantity in wanted) > 1:
            raise ValueError(
                "Only one prior may be on a quantity that combines several parameters."
            )
        for name, prior, quantity in sorted(wanted, key=lambda entry: len(entry[-1].columns)):
            self._add(name, prior, quantity)
        self._add_defaults(preconditioner, centre)

    def _parameter(self, name: str, function: OfCoefficients, link: Link) -> _Quantity:
        """The coefficients that a parameter depends on, and it as a function of them."""
        problem, trial = self.problem, np.array(trial_predictors(self.problem.family, 0.3))
        used = [
            k
            for k, step in enumerate(np.eye(len(trial)))
            if function([*trial + step]) != function([*trial])
        ]
        if not all(problem.predictors[k].plain for k in used):
            raise ValueError(
                f"{name} differs between rows. Put priors on its coefficients, among {self.names}."
            )
        free = [k for k in used if problem.predictors[k].width]
        if not free:
            raise ValueError(f"{name} is fixed, so it takes no prior.")
        held = [np.mean(p.offset) for p in problem.predictors]

        def value(coefficients: Predictors) -> Array:
            given = dict(zip(free, coefficients))
            return function([given.get(k, e) for k, e in enumerate(held)])

        return _Quantity([problem.spans[k].start for k in free], value, link)

    def _add(self, name: str, prior: Prior, quantity: _Quantity) -> None:
        """The quantity takes the place of the first of its coefficients that has no prior."""
        columns, value, link = quantity
        own = next((i for i, j in enumerate(columns) if not self.given[j]), None)
        if own is None:
            raise ValueError(f"{name} is determined by quantities that have priors already.")
        low, high = np.clip(prior.support(), *link.domain)
        if not low < high:
            raise ValueError(f"The prior of {name} has no mass in its range, {link.domain}.")
        j, single, form = columns[own], len(columns) == 1, _gamma_form(prior)
        linear = single and abs(value([1.0]) + value([-1.0]) - 2 * value([0.0])) < 1e-12

        def derivative(c: Predictors) -> Array:
            ends = [value([x + h * (i == own) for i, x in enumerate(c)]) for h in (_STEP, -_STEP)]
            return (ends[0] - ends[1]) / (2 * _STEP)

        def term(c: Predictors) -> Array:
            linked = value(c)
            natural = link.inverse(linked)
            out = prior.logpdf(natural) + np.log(link.slope(linked))
            out = out if linear else out + np.log(np.abs(derivative(c)))
            # The bounds of a function of one coefficient are kept as that coefficient's.
            return out if single else np.where((low <= natural) & (natural <= high), out, -np.inf)

        def reaching(end: float) -> float:
            """The coefficient at which the quantity is ``end``; infinite if it never is."""

            def miss(c: float) -> float:
                return float(value([c]) - end)

            if linear or np.isinf(end):
                sign = np.sign(derivative([0.0]))
                return float(-miss(0.0) * sign / abs(value([1.0]) - value([0.0])))
            if miss(-_REACH) * miss(_REACH) < 0:
                return float(optimize.brentq(miss, -_REACH, _REACH))
            return float(-np.inf * miss(0.0) * derivative([0.0]))

        self.terms.append((columns, term))
        self.stated[name], self.given[j], flat = describe(prior), True, isinstance(prior, Flat)
        self.proper[j] = high - low < np.inf if flat else form is None or min(form) > 0
        self.log_concave &= linear and (flat or (form is not None and link.name == "log"))
        del self.conjugate[j]
        if single:
            self.lower[j], self.upper[j] = sorted(
                map(reaching, link.forward(np.array([low, high])))
            )
        if linear and form and link.name == "log":
            # An inverse gamma on a scale is a gamma on its rate.
            if isinstance(prior, InverseGamma) == (derivative([0.0]) > 0):
                self.conjugate[j] = form
        elif linear and flat and link is IDENTITY:
            self.conjugate[j] = 0.0, 0.0

    def _add_defaults(self, preconditioner: Preconditioner, centre: Array | None) -> None:
        family = self.problem.family
        self.shapes = np.zeros(self.problem.size, bool)
        excess = family.net is not family
        # The SD of a random intercept on the real line has the units of the response.
        effect = family.random_effect
        with_units = effect.key if effect is not None and not family.positive else None
        needed = excess or with_units is not None
        start = preconditioner.params(initial_points(preconditioner)[0, 0]) if needed else None
        for k, span in enumerate(self.problem.spans):
            columns, parameter = list(range(span.start, span.stop)), family.parameters[k]
            self.shapes[span] = k in family.shapes and not family.memoryless
            # A background can explain every failure, so the likelihood never falls to 0.
            if not (self.shapes[span].any() or excess) or self.given[span].any() or not columns:
                self.stated |= {
                    self.names[j]: "flat (default)" for j in columns if not self.given[j]
                }
                continue
            # In orthonormal columns, the prior depends on no covariate's unit or origin.
            factor = np.linalg.inv(preconditioner.to_user[span, span]) / SHAPE_SD
            centred = start is None or (self.shapes[span].any() and k != with_units)
            mean = np.zeros(len(columns)) if start is None or centred else start[span]
            mean = mean if centre is None else centre[span]
            self.terms.append((columns, partial(_normal, factor, mean)))
            self._defaults[parameter.name] = self.terms[-1]
            self.proper[span] = True
            sd = SHAPE_SD * parameter.unit
            self.stated[parameter.name] = (
                f"normal {'with mean 0' if centred else 'with its start value as mean'} and SD "
                f"{sd:.3g} on the link scale (default)"
            )

    def sensitivity_warnings(self, draws: Array) -> list[str]:
        """Of each default prior that visibly moves a posterior mean.

        As a prior is raised to a power, a mean changes at the rate of its covariance with the log
        prior (Kallioinen and others 2024, Statistics and Computing 34, 57).
        """
        standard = (draws - draws.mean(0)) / draws.std(0)
        shifts = {
            name: np.abs(term(list(draws.T[columns])) @ standard).max() / len(draws)
            for name, (columns, term) in self._defaults.items()
        }
        return [
            f"The default prior of {name} moves the posterior by about {shift:.1f} of its standard "
            f"deviations. Give {name}, or its coefficients, a prior that suits these data."
            for name, shift in shifts.items()
            if shift > _VISIBLE
        ]

    def signed(self, catalogue: Catalogue) -> list[str]:
        """The coefficients and parameters that the prior allows to be negative."""
        lowest = dict(zip(self.names, self.lower))
        for parameter, predictor, span in zip(
            catalogue.family.parameters, self.problem.predictors, self.problem.spans
        ):
            if predictor.width and predictor.plain:
                lowest[parameter.name] = parameter.link.inverse(self.lower[span.start])
        return [name for name, value in lowest.items() if value < 0]

    def inside(self, params: Array) -> Array:
        return np.asarray(((params >= self.lower) & (params <= self.upper)).all(-1))

    def __call__(self, params: Array) -> Array:
        """The log density within the bounds."""
        terms = (term([params[..., j] for j in columns]) for columns, term in self.terms)
        return sum(terms, np.zeros(params.shape[:-1]))

    def derivatives(self, params: Array, units: Array) -> tuple[Array, Array]:
        """The gradient and Hessian at a batch of points, by steps well below ``units``."""
        gradient, hessian = np.zeros(params.shape), np.zeros((*params.shape, params.shape[1]))
        units = np.minimum(units, np.minimum(params - self.lower, self.upper - params))
        for columns, term in self.terms:
            jet = differentiate(term, list(params.T[columns]), list(units.T[columns]), 1)
            for i, g in jet.g.items():
                gradient[:, columns[i]] += g
            for (a, b), h in jet.h.items():
                for i, j in {(a, b), (b, a)}:
                    hessian[:, columns[i], columns[j]] += h
        return gradient, hessian
