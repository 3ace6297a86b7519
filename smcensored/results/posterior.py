"""The result of ``fit_bayes``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.iolib.smpickle import save_pickle
from statsmodels.iolib.summary import Summary
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from smcensored._arguments import checked
from smcensored._errors import BackgroundWarning, NoMLEError, check_choice, quiet, warn
from smcensored._parallel import check_count
from smcensored._types import Array, ArrayLike, Data, File, Labelled, Named, Seed
from smcensored.bayes import export
from smcensored.bayes.credible_limits import CredibleLimits
from smcensored.bayes.decisions import (
    Decision,
    Loss,
    credible,
    decide,
    moments_and_limits,
    summarise,
)
from smcensored.bayes.log_posterior import LogPosterior
from smcensored.bayes.log_prior import LogPrior, Prior
from smcensored.bayes.sampling import Draws, draw, pointwise_log_likelihood
from smcensored.distributions.links import Effect
from smcensored.fitting.cautions import background
from smcensored.inference.intervals.confidence_limits import COLUMNS
from smcensored.inference.targets.functions import Catalogue
from smcensored.inference.targets.target import Target
from smcensored.optimize.existence import check_support
from smcensored.postestimation import parameters, ratios
from smcensored.postestimation.predict import far_limits, prediction
from smcensored.postestimation.predict.effects import Effects
from smcensored.postestimation.predict.posterior_futures import PosteriorFutures
from smcensored.postestimation.predict.standardization import Standardization
from smcensored.postestimation.report import summary
from smcensored.specification import combinations, saving
from smcensored.specification.new_data.covariates import Covariates
from smcensored.specification.record import Specification

_POINTWISE = 2**26  # values: half a gigabyte, of which ArviZ makes several copies
_SAMPLERS = {
    "exact": "Independent draws",
    "mcmc": "Metropolis chains",
    "lindley": "Lindley's approximation",
}


@quiet
def fit_bayes(
    model: GenericLikelihoodModel,
    priors: Mapping[str, Prior] | None,
    draws: int,
    chains: int,
    method: str,
    rng: Seed,
    progress: bool,
) -> Posterior:
    """The posterior of ``model``; the arguments are those of its ``fit_bayes``."""
    spec = model._spec
    if spec.outline.sampling:
        spec.allow(combinations.WEIGHTED, combinations.BAYES)
    chains = check_count("chains", chains)
    length = -(-check_count("draws", draws, 8 * chains) // chains)
    spec.allow(combinations.BAYES)
    check_support(spec.problem)
    if caution := background.implausible(spec):
        warn(caution, BackgroundWarning)
    catalogue = parameters.catalogue(spec)
    log_prior = LogPrior(spec.problem, spec.preconditioner, catalogue, priors)
    log_posterior = LogPosterior(spec.likelihood, log_prior)
    found = draw(log_posterior, method, chains, length, np.random.default_rng(rng), progress)
    if np.isnan(found.params).any():
        raise NoMLEError(
            "Lindley's approximation expands about the MLE, and there is none where the priors "
            "have mass. Sample the posterior with method='auto'."
        )
    posterior = Posterior(model, found, chains, log_posterior.stated, log_prior.signed(catalogue))
    sound = found.sampler == "mcmc" and not found.warnings
    pulls = log_prior.sensitivity_warnings(found.params[:, 0]) if sound else []
    for message in [*posterior._warnings, *pulls]:
        warn(message, ConvergenceWarning)
    return posterior


@checked
class Posterior:
    """The posterior of a model, from `CensoredModel.fit_bayes`.

    A *quantity* is the name of a natural parameter, a derived one or a coefficient; or a function
    of a mapping of those, which works on arrays. A parameter that has covariates is taken at
    their means.

    Attributes
    ----------
    model : CensoredModel
    sampler : {"exact", "mcmc", "lindley"}
        Independent draws, Markov chains, or Lindley's approximation, which has no draws.
    priors : dict
        The prior of each quantity in words, the defaults included.

    Notes
    -----
    With covariates, the default normal prior of a shape is on each orthonormal column of its
    design.

    A posterior is refused as improper if it has no mode, or if its mass does not thin out along a
    coefficient or as the spread grows. So is one with an unbounded ``Flat()`` on a ``scale`` beside
    a free spread, which no amount of data makes proper. Where the likelihood is not concave, the
    summary says that these checks may not suffice. There is a warning for an improper prior on a
    shape, and for one on the first parameter when every row is truncated.

    The chains start on different modes, and their proposals are tuned beforehand. They mix well
    where the posterior is nearly elliptical or has few dimensions.

    References
    ----------
    Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021). Rank-normalization, folding, and
    localization: an improved R-hat for assessing convergence of MCMC. Bayesian Analysis 16,
    667-718.

    Examples
    --------
    >>> import smcensored as smc
    >>> model = smc.Exponential(smc.Surv([5, 8, 12, 15], [1, 1, 0, 0]))
    >>> posterior = model.fit_bayes({"rate": smc.priors.Gamma(2, 10)}, rng=0)
    >>> posterior
    <Exponential posterior: independent draws>
    >>> posterior.draws.shape
    (4000, 3)
    """

    __module__ = "smcensored"

    def __init__(
        self,
        model: GenericLikelihoodModel,
        draws: Draws,
        chains: int,
        priors: dict[str, str],
        signed: list[str],
    ) -> None:
        self.model, self.sampler, self.priors = model, draws.sampler, priors
        self._spec: Specification = model._spec
        self._draws, self._chains, self._signed = draws, chains, signed

    def __repr__(self) -> str:
        return f"<{self._spec.title} posterior: {_SAMPLERS[self.sampler].lower()}>"

    @cached_property
    def _catalogue(self) -> Catalogue:
        return parameters.catalogue(self._spec)

    @cached_property
    def _names(self) -> list[str]:
        """The coefficients, unless they only restate the parameters; then the shared parameters."""
        shared = parameters.shared_names(self._spec)
        return [*self._spec.names, *shared] if self._spec.has_covariates else shared

    def _values(self, quantity: Named) -> Array:
        return self._catalogue[quantity].natural(self._draws.params[:, 0])[:, 0, 0]

    def _need_draws(self) -> None:
        if self.sampler == "lindley":
            raise ValueError(
                "Lindley's approximation gives means, but no draws or intervals. Use method='auto'."
            )

    @cached_property
    def _warnings(self) -> list[str]:
        return self._draws.all_warnings(self._chains)

    @property
    def converged(self) -> bool:
        """False if the chains or the approximation are poor, or the posterior may be improper."""
        return not self._warnings

    @property
    def draws(self) -> pd.DataFrame:
        """The draws of the coefficients and the shared parameters, indexed by chain and draw."""
        self._need_draws()
        length = len(self._draws.params) // self._chains
        index = pd.MultiIndex.from_product(
            [range(self._chains), range(length)], names=["chain", "draw"]
        )
        names = dict.fromkeys([*self._names, *self._spec.names])
        return pd.DataFrame({name: self._values(name) for name in names}, index)

    def sample(self, quantity: Named) -> Array:
        """The draws of one quantity."""
        self._need_draws()
        return self._values(quantity).copy()

    def to_dict(self) -> dict[str, Array]:
        """Each column of `draws` as an array (chain, draw), which is the form that ArviZ reads."""
        return {name: x.to_numpy().reshape(self._chains, -1) for name, x in self.draws.items()}

    def to_arviz(self, log_likelihood: bool | None = None) -> Any:
        """The draws as ArviZ's own container. ArviZ must be installed.

        ArviZ cannot hold every name. A "/" becomes "÷", and a term named "chain" or "draw" gains
        an underscore. Such a variable has its own name in ``attrs["term"]``.

        Parameters
        ----------
        log_likelihood : bool, optional
            Add each unit's log-likelihood at each draw, for ``arviz.loo``. A row with a count is
            that many units, and with ``groups=`` a unit is a group.
            By default they are added unless they need over half a gigabyte.
        """
        groups, size = {"posterior": self.to_dict()}, len(self._draws.params) * self._spec.units
        if log_likelihood is None and size > _POINTWISE:
            warn(
                f"The pointwise log-likelihoods would take {8 * size / 2**30:.1f} GB, and are left "
                "out. Pass log_likelihood=True or False."
            )
        elif log_likelihood is None or log_likelihood:
            values = pointwise_log_likelihood(self._spec.likelihood, self._draws.params[:, 0])
            groups["log_likelihood"] = {"response": values.reshape(self._chains, -1, len(values.T))}
        return export.to_arviz(groups)

    def _decide(self, quantity: Named, loss: Loss) -> Decision:
        name = label_of(quantity)
        return decide(self._draws, self._catalogue[quantity], loss, name, name in self._signed)

    def estimate(
        self,
        quantity: Named,
        loss: str = "squared",
        delta: float | None = None,
        c: float | None = None,
    ) -> float:
        """The Bayes estimate of a quantity.

        Parameters
        ----------
        quantity : str or callable
            What is estimated, phi.
        loss : {"squared", "entropy", "precautionary", "general-entropy", "linex"}
            General entropy loss gives E[phi^-delta]^(-1 / delta), and the first three are its
            estimates at delta = -1, 1 and -2. LINEX gives -log E[exp(-c phi)] / c.
        delta, c : float, optional
            The constant of general entropy loss, and that of LINEX.

        Raises
        ------
        ValueError
            If the loss is undefined for the quantity.

        References
        ----------
        Zellner (1986). Bayesian estimation and prediction using asymmetric loss functions. Journal
        of the American Statistical Association 81, 446-451.

        Examples
        --------
        >>> import smcensored as smc
        >>> model = smc.Exponential(smc.Surv([5, 8, 12, 15], [1, 1, 0, 0]))
        >>> posterior = model.fit_bayes({"rate": smc.priors.Gamma(2, 10)}, rng=0)
        >>> round(posterior.estimate("rate"), 2), round(posterior.estimate("rate", "entropy"), 2)
        (0.08, 0.06)
        """
        return float(self._decide(quantity, Loss(loss, delta, c)).estimate.item())

    def risk(
        self,
        quantity: Named,
        loss: str = "squared",
        delta: float | None = None,
        c: float | None = None,
    ) -> float:
        """The posterior mean of the loss at the Bayes estimate d. See `estimate` for the arguments.

        The losses are (d - phi)^2; precautionary (d - phi)^2 / d; general entropy r - log(r) - 1
        with r = (d / phi)^delta, and delta = 1 for entropy; and LINEX the same with
        r = exp(c (d - phi)).
        """
        risk = float(self._decide(quantity, Loss(loss, delta, c)).risk.item())
        if np.isnan(risk):
            raise ValueError(
                f"{loss} loss has no risk for {label_of(quantity)} under this posterior."
            )
        return risk

    def hpd(self, quantity: Named, alpha: float = 0.05) -> tuple[float, float]:
        """The shortest interval that holds 1 - ``alpha`` of a quantity's draws.

        References
        ----------
        Chen and Shao (1999). Monte Carlo estimation of Bayesian credible and HPD intervals. Journal
        of Computational and Graphical Statistics 8, 69-92.
        """
        lower, upper = credible(self.sample(quantity), alpha, "hpd")
        return float(lower), float(upper)

    def interval(self, quantity: Named, alpha: float = 0.05) -> tuple[float, float]:
        """The interval that leaves ``alpha`` / 2 of a quantity's draws on each side."""
        lower, upper = credible(self.sample(quantity), alpha, "equal-tailed")
        return float(lower), float(upper)

    def predict(
        self,
        exog: Data | None = None,
        which: str = "mean",
        at: ArrayLike | None = None,
        given: ArrayLike | None = None,
        *,
        loss: str = "squared",
        delta: float | None = None,
        c: float | None = None,
        alpha: float = 0.05,
        interval: str = "hpd",
        **kwargs: Any,
    ) -> pd.DataFrame:
        """Bayes estimates of a prediction, such as the reliability ``which="sf"``.

        Parameters
        ----------
        exog, which, at, given, **kwargs
            As for `CensoredResults.predict`, but with no covariates the default is one row.
        loss, delta, c
            As for `estimate`.
        alpha : float
            One minus the probability of the interval.
        interval : {"hpd", "equal-tailed"}

        Returns
        -------
        DataFrame
            ``estimate``, ``risk`` and, if there are draws, ``lower`` and ``upper``. It is indexed
            as the rows are; if ``at`` is a list, by row and then by ``at``.

        Examples
        --------
        >>> import smcensored as smc
        >>> model = smc.Exponential(smc.Surv([5, 8, 12, 15], [1, 1, 0, 0]))
        >>> posterior = model.fit_bayes({"rate": smc.priors.Gamma(2, 10)}, rng=0)
        >>> posterior.predict(which="sf", at=10).estimate.round(1).item()
        0.5
        """
        spec, params = self._spec, self._draws.params[:, 0]
        spec = spec if exog is not None or spec.has_covariates else spec.without_data()
        grid = prediction.Grid.of(spec, exog, which, at, given, kwargs)
        answer = partial(self._answer, Loss(loss, delta, c), f"the {which}", alpha, interval)
        targets = grid.targets(2**20 // len(params))
        table = grid.frame(self._columns, [answer(target) for target in targets])
        if self.sampler != "lindley":
            far_limits.caution(self._spec, params.mean(0), which, table, [grid.rows.predictors])
        return table

    @property
    def _columns(self) -> list[str]:
        return ["estimate", "risk"] + ([] if self.sampler == "lindley" else ["lower", "upper"])

    def _answer(
        self, loss: Loss, name: str, alpha: float, interval: str, target: Target
    ) -> list[Array]:
        check_choice("interval", interval, ["hpd", "equal-tailed"])
        estimate, risk, values = decide(self._draws, target, loss, name, False)
        limits = () if self.sampler == "lindley" else credible(values, alpha, interval)
        return [estimate, risk, *limits]

    def standardize(
        self,
        exog: Data | None = None,
        set: Mapping[str, Any] | None = None,
        which: str = "mean",
        at: ArrayLike | None = None,
        given: float | None = None,
        contrast: str | None = None,
        *,
        weights: ArrayLike | None = None,
        alpha: float = 0.05,
        interval: str = "hpd",
        **kwargs: Any,
    ) -> pd.DataFrame:
        """The posterior means of `CensoredResults.standardize`, with the columns of `predict`."""
        rows = Covariates(self._spec, exog, kwargs, weights)
        grid, centre = partial(prediction.Grid.of, self._spec), self._draws.params[:, 0].mean(0)
        question = Standardization(rows, grid, centre, set, contrast, which, at, given)
        answer = partial(self._answer, Loss(), f"the {which}", alpha, interval)
        table = question.table(answer, self._columns, 8)
        if self.sampler != "lindley" and contrast != "ratio":
            designs = (make().rows.predictors for make in question.grids)
            far_limits.caution(self._spec, centre, which, table, designs, bool(contrast))
        return table

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Mapping[Any, Any] | None = None,
        dummy: bool = False,
        count: bool = False,
        *,
        which: str | None = None,
        value: float | str | None = None,
        given: float | str | None = None,
        variables: Sequence[str] | None = None,
        exog: Data | None = None,
        weights: ArrayLike | None = None,
        alpha: float = 0.05,
        interval: str = "hpd",
        **kwargs: Any,
    ) -> pd.DataFrame:
        """The posterior means of `CensoredResults.get_margeff`, with the columns of `predict`."""
        spec, stated = (
            self._spec,
            (at, method, atexog, dummy, count, which, value, given, variables),
        )
        rows, grid = Covariates(spec, exog, kwargs, weights), partial(prediction.Grid.of, spec)
        found = {
            name: np.ravel(self._answer(Loss(), f"the effect of {name}", alpha, interval, target))
            for name, target in Effects(spec, rows, grid, *stated)
        }
        return pd.DataFrame(found, self._columns).T

    def _ratios(self, effect: Effect, alpha: float, interval: str, side: str) -> pd.DataFrame:
        limits: Any = CredibleLimits(self._draws, f"the {effect} ratios", interval, side)
        return ratios.table(self._spec, effect, limits, alpha)

    def time_ratios(
        self, alpha: float = 0.05, interval: str = "equal-tailed", *, side: str = "both"
    ) -> pd.DataFrame:
        """The posterior of `CensoredResults.time_ratios`, with the columns of `to_frame`.

        Parameters
        ----------
        alpha, interval
            As for `to_frame`.
        side : {"both", "lower", "upper"}
            The limits wanted. A one-sided limit takes all of ``alpha``.
        """
        table = self._ratios("time", alpha, interval, side)
        if caution := ratios.uneven_caution(self._spec):
            warn(caution)
        return table

    def hazard_ratios(
        self, alpha: float = 0.05, interval: str = "equal-tailed", *, side: str = "both"
    ) -> pd.DataFrame:
        """The posterior of `CensoredResults.hazard_ratios`. See `time_ratios`."""
        return self._ratios("hazard", alpha, interval, side)

    def odds_ratios(
        self, alpha: float = 0.05, interval: str = "equal-tailed", *, side: str = "both"
    ) -> pd.DataFrame:
        """The posterior of `CensoredResults.odds_ratios`. See `time_ratios`."""
        return self._ratios("odds", alpha, interval, side)

    def _futures(self, method: str, rng: Seed) -> PosteriorFutures:
        self._need_draws()
        return PosteriorFutures.of(self._spec, self._draws.params[:, 0], method, rng)

    def forecast(
        self,
        horizon: ArrayLike,
        exog: Data | None = None,
        alpha: float = 0.1,
        *,
        side: str = "both",
        given: ArrayLike | None = None,
        method: str = "auto",
        draws: int | None = None,
        rng: Seed = None,
        **kwargs: Any,
    ) -> pd.DataFrame:
        """The number of failures to come, under the posterior predictive distribution.

        Parameters
        ----------
        horizon, exog, alpha, side, given, rng, **kwargs
            As for `CensoredResults.forecast`.
        method : {"auto", "posterior"}
            Both mean this posterior's own draws.
        draws : int, optional
            The most draws to use; by default all.

        Returns
        -------
        DataFrame
            For each horizon, the posterior mean of the number as ``expected``, and the ``lower``
            and ``upper`` limits, both included.

        Examples
        --------
        >>> import smcensored as smc
        >>> model = smc.Exponential(smc.Surv([5, 8, 12, 15], [1, 1, 0, 0]))
        >>> posterior = model.fit_bayes({"rate": smc.priors.Gamma(2, 10)}, rng=0)
        >>> posterior.forecast(10, rng=0).expected.round(1).item()
        1.0
        """
        return self._futures(method, rng).forecast(horizon, exog, given, alpha, side, draws, kwargs)

    def prediction_interval(
        self,
        exog: Data | None = None,
        alpha: float = 0.05,
        *,
        side: str = "both",
        given: ArrayLike | None = None,
        method: str = "auto",
        draws: int | None = None,
        rng: Seed = None,
        **kwargs: Any,
    ) -> pd.DataFrame:
        """Limits for one new, uncensored response of each row.

        ``method`` and ``draws`` are those of `forecast`, and the other arguments those of
        `CensoredResults.prediction_interval`. The columns ``median``, ``lower`` and ``upper`` are
        quantiles of the posterior predictive distribution.
        """
        futures = self._futures(method, rng)
        return futures.prediction_interval(exog, given, alpha, side, draws, kwargs)

    def simulate(
        self,
        exog: Data | None = None,
        reps: int = 1,
        *,
        given: ArrayLike | None = None,
        method: str = "auto",
        rng: Seed = None,
        **kwargs: Any,
    ) -> Labelled:
        """New responses as from `CensoredResults.simulate`, each column at a draw of its own."""
        return self._futures(method, rng).simulate(exog, reps, given, kwargs)

    def impute(self, m: int = 20, method: str = "auto", rng: Seed = None) -> Labelled:
        """Imputations as from `CensoredResults.impute`, each column at a draw of its own."""
        return self._futures(method, rng).impute(m)

    def to_frame(self, alpha: float = 0.05, interval: str = "equal-tailed") -> pd.DataFrame:
        """A row for each coefficient and shared parameter, in the columns that every result has.

        Parameters
        ----------
        alpha : float
            One minus the probability of the interval.
        interval : {"equal-tailed", "hpd"}

        Returns
        -------
        DataFrame
            The posterior mean as ``estimate``, the posterior standard deviation as ``std_err``,
            and the limits ``lower`` and ``upper``, which are NaN for Lindley's approximation.
        """
        values = np.column_stack([self._values(name) for name in self._names])
        columns = moments_and_limits(values, self._draws.weights, alpha, interval)
        return pd.DataFrame(np.column_stack(columns), self._names, COLUMNS)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each coefficient and shared parameter.

        The columns are ``mean`` and ``sd``; with draws also ``median``, the equal-tailed ``lower``
        and ``upper``, ``hpd_lower``, ``hpd_upper``, ``r_hat`` and ``ess``.
        """
        values = np.column_stack([self._values(name) for name in self._names])
        table = summarise(values, self._draws.weights, self._chains, alpha)
        return pd.DataFrame(table, self._names)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The table of `summary_frame` with HPD limits, the priors, and any warnings.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        facts = [
            ("Method:", _SAMPLERS[self.sampler]),
            ("Status:", "converged" if self.converged else "doubtful"),
        ]
        table = self.summary_frame(alpha)
        notes = [
            "Priors: " + "; ".join(f"{name}: {text}" for name, text in self.priors.items()) + "."
        ]
        if self.sampler != "lindley":
            facts += [("Draws:", str(len(self._draws.params))), ("Chains:", str(self._chains))]
            table = table.drop(columns=["lower", "upper"]).rename(
                columns={"hpd_lower": f"[{100 - 100 * alpha:g}%", "hpd_upper": "HPD]"}
            )
            if heavy := [name for name in self._names if Loss().unstable(self._values(name))]:
                notes.append(
                    f"The posterior mean may be infinite for: {', '.join(heavy)}. Use the median."
                )
        if not self._draws.proper:
            notes.append(
                "Some priors are improper. No check found the posterior to be, but none can "
                "prove it proper for this model."
            )
        return summary.posterior_summary(self._spec, facts, table, [*notes, *self._warnings])

    def save(self, fname: File) -> None:
        """Pickle to a path or an open file; `smcensored.load` opens it in any later release."""
        save_pickle(self, fname)

    def __reduce__(self) -> tuple[Any, ...]:
        own = {
            "points": saving.saved(self._draws),
            "chains": self._chains,
            "priors": self.priors,
            "signed": self._signed,
        }
        return saving.reduced(self, model=saving.specification_state(self._spec), **own)

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Posterior:
        model = saving.restore(state["model"])
        draws = saving.revived(Draws, state["points"])
        return cls(model, draws, state["chains"], state["priors"], state["signed"])


def label_of(quantity: Named) -> str:
    """What to call a quantity."""
    return quantity if isinstance(quantity, str) else "the function"
