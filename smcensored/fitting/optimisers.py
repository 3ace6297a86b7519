"""statsmodels' optimisers, and which of their options can be obeyed."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from statsmodels.base.model import GenericLikelihoodModel

from smcensored._errors import quiet
from smcensored._types import Array
from smcensored.likelihood.protocols import Likelihood
from smcensored.optimize.chart import Chart
from smcensored.optimize.edge_routes import route_of
from smcensored.optimize.multistart import unimodal
from smcensored.optimize.pipeline import default_starts, maximise
from smcensored.optimize.records import Solution
from smcensored.optimize.settings import NEWTON
from smcensored.specification.keyword_errors import refuse_unknown

# The options of each. "minimize" hands its own on to scipy, which checks them.
OPTIMISERS = {
    "bfgs": "gtol norm epsilon",
    "lbfgs": "m pgtol factr maxfun epsilon approx_grad iprint",
    "nm": "xtol ftol maxfun",
    "cg": "gtol norm epsilon",
    "ncg": "avextol epsilon",
    "powell": "xtol ftol maxfun",
    "basinhopping": "niter niter_success T stepsize interval minimizer seed",
    "minimize": "",
}
_KEYWORDS = "start_params method maxiter estimator cov_type cov_kwds use_t n_jobs trace".split()  # noqa: SIM905
# statsmodels' switches for printing and for diagnostics, which have nothing to switch here.
_HARMLESS = ("disp", "full_output", "skip_hessian")
# These speak of the coefficients or the objective, and the optimisers see neither as they are.
_REFUSED = (
    *("bounds", "constraints", "fargs", "args", "start_direc", "direc", "initial_simplex"),
    *("hess_inv0", "fhess_p", "loglike_and_score", "jac", "hess", "hessp"),
)
# scipy's line search swaps the process's warning filters, which two threads must not do at once.
_ONE_AT_A_TIME = threading.RLock()


def check_options(method: str, options: dict[str, Any]) -> dict[str, Any]:
    """The options that ask for something. Those that would not be obeyed are refused."""
    options = {
        key: value
        for key, value in options.items()
        if key not in _HARMLESS
        and not (key in (*_REFUSED, "callback", "retall") and (value is None or value is False))
        and not (key in _REFUSED and isinstance(value, tuple | list) and not value)
    }
    inner = options.get("minimizer") or {}
    for key in [*(k for k in _REFUSED if k in options or k in inner), *{"callback"} & set(inner)]:
        raise TypeError(
            f"fit cannot obey {key}=. To hold coefficients or tie them together, use "
            "fit_constrained or fixed=; to keep them in a range, give fit_bayes a bounded prior."
        )
    if method not in OPTIMISERS:
        for key in {"callback", "retall"} & set(options):
            raise TypeError(f"{key}= needs one of statsmodels' optimisers, such as method='bfgs'.")
        refuse_unknown("fit", options, _KEYWORDS)
    elif method != "minimize":
        known = [*OPTIMISERS[method].split(), "callback", "retall"]
        refuse_unknown(f"fit(method={method!r})", options, [*_KEYWORDS, *known])
    return options


def _merit(found: Solution) -> tuple[int, float]:
    """Of two results the higher is better, unless it is a spike."""
    return 0 if found.kinds is None else -found.kinds[0], found.llf[0]


@quiet
def optimise(
    likelihood: Likelihood,
    start: Array | None,
    method: str,
    maxiter: int | None,
    options: dict[str, Any],
    shown: Callable[[Array], Array],
) -> tuple[Solution, dict[str, Any]]:
    """Run an optimiser on the mean log-likelihood in scale-free coordinates; Newton's finishes.

    ``callback`` and ``retall`` get what ``shown`` makes of the coefficients.
    """
    problem, preconditioner = likelihood.problem, likelihood.preconditioner
    likelihood = route_of(problem)(likelihood).differentiable()
    if start is None:
        starts = default_starts(likelihood)[0]
        values = likelihood.value(starts, np.zeros(len(starts), int))
        x = starts[np.nan_to_num(values, nan=-np.inf).argmax()]
    else:
        x = preconditioner.internal(start)
    unit, weight = Chart(preconditioner).units(x), likelihood.weight[0]
    callback, retall = options.pop("callback", None), options.pop("retall", False)
    path, stopped = [shown(preconditioner.params(x))], False

    def at(step: Array) -> tuple[Array, Array]:
        return (x + step * unit)[None], np.zeros(1, int)

    def report(step: Array, *state: Any) -> bool:
        nonlocal stopped
        path.append(shown(preconditioner.params(x + step * unit)))
        if callback is not None:
            stopped = True  # and stays so if the callback raises StopIteration
            if method == "basinhopping":
                value = -(likelihood.value(*at(step)) + likelihood.constant)[0] / weight
                stopped = bool(callback(path[-1].copy(), value, state[1]))
            else:
                callback(path[-1].copy())
                stopped = False
        return stopped

    inner = GenericLikelihoodModel(
        np.zeros(1),
        loglike=lambda step: np.nan_to_num(
            likelihood.value(*at(step))[0] / weight, nan=-1e300, neginf=-1e300
        ),
        score=lambda step: likelihood.derivatives(*at(step)).gradient[0] / weight * unit,
        hessian=lambda step: (
            likelihood.derivatives(*at(step)).hessian[0] / weight * np.outer(unit, unit)
        ),
    )
    with _ONE_AT_A_TIME:
        ended = super(GenericLikelihoodModel, inner).fit(
            np.zeros(len(x)), method, 5000 if maxiter is None else maxiter, callback=report,
            disp=False, skip_hessian=True, warn_convergence=False, **options,
        )  # fmt: skip
    finish = (ended.mle_retvals["converged"] or maxiter is None) and not stopped
    found = maximise(
        problem,
        preconditioner,
        preconditioner.params(x + ended.params * unit),
        NEWTON.maxiter * finish,
        keep_start=not finish,
    )
    if finish and start is None and not unimodal(problem):
        found = max(found, maximise(problem, preconditioner), key=_merit)
    return found, {"allvecs": [*path, shown(found.params[0])]} if retall else {}
