"""Linear constraints, imposed by eliminating one coefficient for each."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from smcensored._types import Array
from smcensored.inference.estimate import Estimate
from smcensored.inference.targets.target import Target
from smcensored.likelihood.problem import Predictor, Problem, spans

_ROUNDING = 1e-12  # a sum this small beside its terms is zero


def cancelled(left: Array, right: Array) -> Array:
    """``left @ right``, with exact zeros where the terms cancel."""
    product = left @ right
    return np.where(np.abs(product) <= _ROUNDING * (np.abs(left) @ np.abs(right)), 0.0, product)


@dataclass(frozen=True)
class Constraints:
    """``coefs @ params = constants`` in reduced row echelon form, with pivots at ``bound``.

    Then ``params = basis @ params[free] + origin``. With no rows, every method is the identity.
    """

    coefs: Array
    constants: Array
    bound: list[int]

    @classmethod
    def none(cls, size: int) -> Constraints:
        return cls(np.zeros((0, size)), np.zeros(0), [])

    @classmethod
    def of(cls, coefs: Array, constants: Array, predictors: list[Predictor]) -> Constraints:
        """Gauss-Jordan elimination, which drops the constraints that follow from the others."""
        table, bound = np.column_stack([coefs, constants]).astype(float), {}
        if not np.isfinite(table).all():
            raise ValueError("The constraints must be finite.")
        for i in range(len(table)):
            sizes = np.abs(table[i, :-1])
            if sizes.any():
                # The last of the largest, so that an intercept stays free if it can.
                bound[i] = j = int(np.flatnonzero(sizes == sizes.max())[-1])
                table[i] /= table[i, j]
                step = np.eye(len(table))
                step[:, i] = np.where(step[i], 1.0, -table[:, j])
                table = cancelled(step, table)
            elif table[i, -1]:
                raise ValueError("The constraints contradict each other.")
        table = table[list(bound)]
        if (sum(table[:, span].any(1) for span in spans(predictors)) > np.ones(1)).any():
            raise ValueError(
                "fit_constrained cannot tie the coefficients of one parameter to those of another. "
                "Test such a hypothesis with wald_test."
            )
        return cls(table[:, :-1], table[:, -1], list(bound.values()))

    def __len__(self) -> int:
        return len(self.bound)

    @property
    def free(self) -> Array:
        return np.array([j for j in range(self.coefs.shape[1]) if j not in self.bound], int)

    @property
    def basis(self) -> Array:
        out = np.eye(self.coefs.shape[1])
        out[self.bound] -= self.coefs
        return out[:, self.free]

    @property
    def origin(self) -> Array:
        out = np.zeros(self.coefs.shape[1])
        out[self.bound] = self.constants
        return out

    def params(self, free: Array) -> Array:
        """All the coefficients, from the free ones."""
        return free @ self.basis.T + self.origin if self else free

    def directions(self, free: Array) -> Array:
        """A square matrix of directions of all the coefficients, from one of the free ones."""
        return np.pad(self.basis @ free, ((0, 0), (0, len(self)))) if self else free

    def predictors(self, predictors: list[Predictor]) -> list[Predictor]:
        """The same predictors in terms of the free coefficients."""
        out = []
        for p, span in zip(predictors, spans(predictors)):
            if self.coefs[:, span].any():
                basis, offset = self.basis[span], p.offset + p.design.times(self.origin[span])
                same = (offset == offset[0]).all()
                p = Predictor(p.combined(basis[:, basis.any(0)]), offset[0] if same else offset)
            out.append(p)
        return out

    def problem(self, problem: Problem) -> Problem:
        return replace(problem, predictors=self.predictors(problem.predictors)) if self else problem

    def expand(self, fit: Estimate) -> Estimate:
        """The estimate of all the coefficients, from that of the free ones."""
        if not self:
            return fit
        factor, recession, basis = map(self.directions, (fit.cov_factor, fit.recession, fit.basis))
        irregular = None if fit.irregular is None else self.basis @ fit.irregular
        params = self.params(fit.params)
        return Estimate(
            params, fit.llf, fit.status, fit.iterations, factor, recession, basis, irregular
        )

    def reduce(self, fit: Estimate) -> Estimate:
        """The inverse of ``expand``."""
        if not self:
            return fit
        factor, recession, basis = (
            a[self.free, : -len(self)] for a in (fit.cov_factor, fit.recession, fit.basis)
        )
        irregular = None if fit.irregular is None else fit.irregular[self.free]
        params = fit.params[self.free]
        return Estimate(
            params, fit.llf, fit.status, fit.iterations, factor, recession, basis, irregular
        )

    def target(self, target: Target) -> Target:
        """A target of all the coefficients as one of the free ones."""
        return _OfFree(target, self) if self else target

    def describe(self, names: list[str]) -> list[str]:
        """Each constraint as an equation."""
        sides = (" ".join(f"{c:+g} {n}" for c, n in zip(row, names) if c) for row in self.coefs)
        return [
            f"{side.replace('+1 ', '+ ').replace('-1 ', '- ').lstrip('+ ')} = {value + 0:g}"
            for side, value in zip(sides, self.constants)
        ]


class _OfFree(Target):
    """A target as a function of the free coefficients."""

    def __init__(self, target: Target, constraints: Constraints) -> None:
        self.target, self.constraints, self.link = target, constraints, target.link
        self.pivotal = target.pivotal

    def value(self, params: Array) -> Array:
        return self.target.value(self.constraints.params(params))

    def project(self, params: Array, directions: Array) -> Array:
        constraints = self.constraints
        return self.target.project(constraints.params(params), constraints.basis @ directions)
