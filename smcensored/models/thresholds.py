"""The exponential families that begin at a threshold."""

from typing import ClassVar

from smcensored._errors import DataError
from smcensored.distributions.threshold import SharedThreshold, Threshold
from smcensored.estimators import shared_threshold
from smcensored.models.base import CensoredModel


class TwoParameterExponential(CensoredModel):
    """Exponential regression from a threshold: survival exp(-(y - threshold) / scale).

    The data bound the threshold, so it has no Wald interval. With no covariates and right
    censoring its limits come from a pivot; otherwise ask for ``method="boot-t"``. The derived
    ``mtsf`` is the mean. See `CensoredModel` for the arguments.
    """

    _family = Threshold()


class RandomCensoringExponential(CensoredModel):
    """Lifetime and censoring time are exponential from one ``threshold``, with the means
    ``scale`` and ``censoring_scale`` beyond it.

    The likelihood is that of both the times and their status, so it is comparable only with that
    of another fit of this class. It takes exact and right-censored rows, with no covariates.
    ``fit`` also takes the estimators "moments", "lmoments", "ls" and "wls".

    Predictions are of the lifetime. The derived parameters are its mean ``mtsf``, its ``hazard``
    (or ``rate``), the ``failure_probability`` of a unit, and the mean time of the last exit:
    ``expected_test_time``, and ``uncensored_test_time`` had there been no censoring. See
    `CensoredModel` for the arguments.
    """

    _family = SharedThreshold()
    _estimators: ClassVar = shared_threshold.ESTIMATORS

    def _check_model(self) -> None:
        if not (self._problem.plain and self._problem.rows.right_censored) or self.scheme:
            raise DataError(
                "RandomCensoringExponential takes exact and right-censored rows, with no "
                "covariates, offset, truncation or scheme. Use TwoParameterExponential."
            )
