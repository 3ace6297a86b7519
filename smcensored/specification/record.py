"""The immutable record of a model, which is all that the layers below the model classes take."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from smcensored._errors import quiet
from smcensored._types import Array, Coefficients
from smcensored.data.partitions import needs_memory
from smcensored.data.sample import Design, Inputs, Outline, Sample, has_terms
from smcensored.data.sparse import Sparse
from smcensored.distributions.family import Family
from smcensored.distributions.forms import substitutes
from smcensored.estimators.common import Estimator
from smcensored.likelihood.build import make_likelihood
from smcensored.likelihood.partitioned import Partitioned
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.likelihood.problem import Predictor, Problem
from smcensored.likelihood.protocols import Likelihood
from smcensored.schemes import Scheme
from smcensored.specification import combinations
from smcensored.specification.declaration import (
    Declaration,
    Options,
    estimators_of,
    features_of,
    own_options,
)
from smcensored.specification.form_entries import entries_of

_FIRST = np.zeros(1, int)


@dataclass(frozen=True)
class Specification:
    """A family with its data. ``kept`` is None once the data are removed, and ``inputs`` also
    once the model has been saved. Both are None if the rows are ``partitioned``.
    """

    declaration: type[Declaration]
    options: Options
    family: Family
    fixed: dict[str, float]
    scheme: Scheme | None
    formula: str | None
    outline: Outline
    kept: Sample | None
    inputs: Inputs | None = field(default=None, repr=False)
    saved_means: list[Array] | None = None
    partitioned: Partitioned | None = field(default=None, repr=False)

    @property
    def title(self) -> str:
        return self.declaration.__name__

    @property
    def form(self) -> Options:
        """The options that every class takes, such as ``effect``; empty for the plain family."""
        return self.options.get("form", {})

    @property
    def form_notes(self) -> list[str]:
        """What the summary says of the model's forms."""
        entries = entries_of(self.form)
        return [note for entry, _ in entries for note in entry.notes(self.form, self.family)]

    @property
    def shares(self) -> list[str]:
        """The parameters that are a share of units set apart by a form, as the cured are."""
        return [entry.share for entry, _ in entries_of(self.form) if entry.share]

    @property
    def estimators(self) -> Mapping[str, Estimator]:
        return estimators_of(self.declaration, self.options)

    @property
    def centred(self) -> bool:
        """Whether the main formula has no intercept, since the baseline stands at its mean."""
        return "effect" in self.form

    @property
    def designs(self) -> list[Design]:
        """That of each parameter. Those of what is known of a row follow in the outline."""
        return self.outline.designs[: len(self.family.names)]

    @cached_property
    def features(self) -> set[str]:
        """What the model has of the features in the table of combinations."""
        own = features_of(self.declaration._make_family(**own_options(self.options)), self.form)
        return own | {combinations.DASK} if self.partitioned else own

    def allow(self, *features: str) -> None:
        """Refuse these features, if the table has them with one of the model's."""
        combinations.check(self.title, {*self.features, *features})

    def allows(self, feature: str) -> bool:
        return combinations.refusal({*self.features, feature}) is None

    @property
    def sample(self) -> Sample:
        self.require_memory()
        if self.kept is None:
            raise ValueError(
                "This needs the data, which remove_data() has removed, or which were in a Dask "
                "DataFrame. Without them, only method='wald' gives limits."
            )
        return self.kept

    @property
    def has_data(self) -> bool:
        return self.kept is not None or self.partitioned is not None

    def require_memory(self, what: str | None = None) -> None:
        """Refuse this, or else the call that is under way, if the rows are in partitions."""
        if self.partitioned is not None:
            raise needs_memory(what)

    def without_data(self) -> Specification:
        return replace(self, kept=None, inputs=None, saved_means=self.means, partitioned=None)

    @cached_property
    def held(self) -> dict[int, float]:
        """The predictor of each fixed parameter."""
        return {k: float(eta) for k, eta in substitutes.predictors(self.family, self.fixed).items()}

    def prefix(self, k: int) -> str:
        """What the names of a parameter's coefficients begin with."""
        return self.family.prefix(k)

    @cached_property
    def spans(self) -> list[range]:
        """Where each parameter's coefficients lie; nowhere if it is fixed."""
        out = [range(0)]
        for k, design in enumerate(self.designs):
            out.append(range(out[-1].stop, out[-1].stop + len(design.names) * (k not in self.held)))
        return out[1:]

    @cached_property
    def names(self) -> list[str]:
        """The names of the coefficients."""
        free = [(k, design) for k, design in enumerate(self.designs) if self.spans[k]]
        return [self.prefix(k) + name for k, design in free for name in design.names]

    @property
    def main(self) -> list[int]:
        """The main formula's coefficients; with competing risks, those of every cause."""
        return [j for k in self.family.mains for j in self.spans[k]]

    @property
    def constant(self) -> list[int]:
        """Indices of the main formula's coefficients whose columns sum to an intercept."""
        return [self.main[j] for j in self.outline.constant]

    @property
    def constants(self) -> list[list[int]]:
        """The indices in ``constant``, in one list for each main formula."""
        return [[j for j in self.constant if j in self.spans[k]] for k in self.family.mains]

    def is_centred(self, k: int) -> bool:
        """Whether a design is about its mean, and so has no intercept."""
        return getattr(self.designs[k], "centre", None) is not None

    @property
    def nobs(self) -> float:
        return int(self.outline.nobs) if self.outline.nobs < 2**53 else self.outline.nobs

    @property
    def units(self) -> float:
        """The number of independent units: of groups, or else ``nobs``."""
        return self.outline.groups or self.nobs

    @cached_property
    def varies(self) -> list[bool]:
        """Whether each parameter differs between rows."""
        out = [has_terms(design) for design in self.designs]
        for k in self.family.mains:
            out[k] |= bool(self.outline.offset)
        return out

    @property
    def has_covariates(self) -> bool:
        return any(self.varies)

    def vector(self, params: Coefficients) -> Array:
        """Coefficients as an array in the model's order; a Series is matched by name."""
        params = pd.Series(params) if isinstance(params, Mapping) else params
        if isinstance(params, pd.Series) and not isinstance(params.index, pd.RangeIndex):
            if set(params.index) != set(self.names):
                raise ValueError(f"The coefficients are {self.names}, not {list(params.index)}.")
            params = params[self.names]
        vector = np.asarray(params, dtype=float)
        if vector.shape != (len(self.names),):
            raise ValueError(
                f"Expected {len(self.names)} coefficients, {self.names}; got shape {vector.shape}."
            )
        return vector

    def predictors(
        self, matrices: Sequence[Array | Sparse], offset: Array | None
    ) -> list[Predictor]:
        """The linear predictors of rows with these designs."""
        out = [
            Predictor(matrix[:, :0], self.held[k]) if k in self.held else Predictor(matrix)
            for k, matrix in enumerate(matrices)
        ]
        for k in range(len(self.designs), len(matrices)):
            out[k] = Predictor(matrices[k][:, :0], matrices[k][:, 0])
        if offset is not None:
            for k in self.family.mains:
                out[k] = Predictor(out[k].matrix, out[k].offset + offset)
        return out

    @cached_property
    def means(self) -> list[Array]:
        """The weighted mean of each design, then of the offset. It outlives the data."""
        if self.saved_means is not None:
            return self.saved_means
        sample, weights = self.sample, self.sample.rows.counts
        used = slice(None) if weights.all() else weights > 0
        offset = np.zeros(len(weights)) if sample.offset is None else sample.offset
        return [(weights[used] @ a[used] / weights.sum())[None] for a in (*sample.matrices, offset)]

    @property
    def at_means(self) -> list[Predictor]:
        """The predictors of the average row."""
        *means, offset = self.means
        return self.predictors(means, offset if self.outline.offset else None)

    @cached_property
    def problem(self) -> Problem:
        if self.partitioned is not None:
            return self.partitioned
        sample = self.sample
        predictors, groups = self.predictors(sample.matrices, sample.offset), sample.groups
        grouping = () if groups is None else (groups.codes, groups.continuing)
        return Problem(self.family, sample.rows, predictors, *grouping)

    @cached_property
    def preconditioner(self) -> Preconditioner:
        return Preconditioner(self.problem)

    def in_coordinates(self, preconditioner: Preconditioner) -> Specification:
        """The same model, with a preconditioner that suits its estimate better than the default."""
        other = replace(self)
        vars(other)["preconditioner"] = preconditioner
        return other

    @cached_property
    @quiet
    def likelihood(self) -> Likelihood:
        return make_likelihood(self.problem, self.preconditioner)

    def _point(self, params: Coefficients) -> tuple[Array, Array]:
        return self.preconditioner.internal(self.vector(params))[None], _FIRST

    @quiet
    def loglike(self, params: Coefficients) -> float:
        return float((self.likelihood.value(*self._point(params)) + self.likelihood.constant)[0])

    @quiet
    def loglikeobs(self, params: Coefficients) -> Array:
        return self.likelihood.unit_values(*self._point(params))[0]

    @quiet
    def score(self, params: Coefficients) -> Array:
        gradient = self.likelihood.derivatives(*self._point(params)).gradient[0]
        return np.linalg.solve(self.preconditioner.to_user.T, gradient)

    @quiet
    def score_obs(self, params: Coefficients) -> Array:
        scores = self.likelihood.unit_scores(*self._point(params))[0]
        return np.linalg.solve(self.preconditioner.to_user.T, scores).T

    @quiet
    def hessian(self, params: Coefficients) -> Array:
        back = np.linalg.inv(self.preconditioner.to_user)
        return back.T @ self.likelihood.derivatives(*self._point(params)).hessian[0] @ back
