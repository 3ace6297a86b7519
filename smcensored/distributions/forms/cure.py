"""Cure models: a family for the units that fail, beside a share that never does."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from smcensored._types import Array, Predictors
from smcensored.distributions.family import Family
from smcensored.distributions.forms.distortions import Distortion, DistortionForm, Tail
from smcensored.distributions.links import LOGIT, Parameter
from smcensored.numerics import jet
from smcensored.numerics.jet import Jet, complement


class _Cure(Distortion):
    """A map of [0, 1] onto [0, 1 - cure]."""

    # From next to none to nearly all; past the limit, a share is below the rounding error of 1.
    parameter = Parameter("cure", LOGIT, (-0.5, -3.0, 1.5, 4.0), 36.0, null_on_boundary=True)
    proper = False

    def between(self, before: Tail, inside: Jet, e: Jet) -> Jet:
        """The log probability of an interval, from log G at its start and its own under G."""
        raise NotImplementedError

    def lower(self, p: Tail, q: Tail, e: Jet) -> Jet:
        return self.between(lambda: Jet(-np.inf), p(), e)


class Mixture(_Cure):
    """S = cure + (1 - cure) (1 - G)."""

    def between(self, before: Tail, inside: Jet, e: Jet) -> Jet:
        return inside - jet.softplus(e)

    def upper(self, p: Tail, q: Tail, e: Jet) -> Jet:
        return jet.logaddexp(e, q()) - jet.softplus(e)

    def slope(self, p: Tail, q: Tail, e: Jet) -> Jet:
        return -jet.softplus(e)

    def invert(self, logp: Array, logq: Array, e: Array) -> tuple[Array, Array]:
        cured, rest = special.log_expit(e), special.log_expit(-e)
        return np.minimum(logp - rest, 0), logq + complement(np.minimum(cured - logq, 0)) - rest


class Promotion(_Cure):
    """S = cure^G: the first of a Poisson number of latent times, which may be 0."""

    def between(self, before: Tail, inside: Jet, e: Jet) -> Jet:
        log_mean = jet.log(jet.softplus(-e))
        x = inside + log_mean
        return x + jet.logexprel(-jet.exp(x)) - jet.exp(before() + log_mean)

    def upper(self, p: Tail, q: Tail, e: Jet) -> Jet:
        return -jet.softplus(-e) * jet.exp(p())

    def slope(self, p: Tail, q: Tail, e: Jet) -> Jet:
        return jet.log(jet.softplus(-e)) + self.upper(p, q, e)

    def invert(self, logp: Array, logq: Array, e: Array) -> tuple[Array, Array]:
        cured = special.log_expit(e)
        log_g = np.where(logp < -40, logp, np.log(-logq)) - np.log(-cured)
        return np.minimum(log_g, 0), np.log(np.maximum(1 - logq / cured, 0))


CURE_MODELS: dict[str, type[_Cure]] = {"mixture": Mixture, "promotion": Promotion}


class Cured(DistortionForm):
    """``base`` for those who fail, beside a share who never do. Ratios are those of ``base``."""

    distortion: _Cure
    outside_random_effect = True

    def __init__(self, base: Family, distortion: _Cure) -> None:
        super().__init__(base, distortion)
        self.linear = isinstance(distortion, Mixture)
        if self.linear and base.partial_mean is not None:
            self.partial_mean = self._partial_mean

    def with_base(self, base: Family) -> Family:
        return Cured(base, self.distortion)

    def _partial_mean(self, eta: Predictors, a: Array, b: Array, logp: Array) -> Array:
        assert self.base.partial_mean is not None
        logit = eta[self.added[0]]
        among_failing = logp - special.log_expit(-logit)
        failing = self.base.partial_mean(self.base_predictors(eta), a, b, among_failing)
        return np.where((b == np.inf) & (logit > -np.inf), np.inf, failing)

    def loginterval(self, a: Any, b: Any, width: Any, eta: Predictors, deriv: bool = False) -> Jet:
        # Where survival has levelled off, its two ends would cancel.
        before, _, e = self._parts(a, eta, deriv)
        inside = self.base.loginterval(a, b, width, self.base_predictors(eta), deriv)
        return self.distortion.between(before, inside, e)
