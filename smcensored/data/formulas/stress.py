"""Transforms of a stress, which every formula has."""

from typing import Any

import numpy as np

from smcensored._errors import DataError
from smcensored._types import ArrayLike

_KELVINS_PER_EV = 11605  # 1 / Boltzmann's constant, rounded as in published activation energies
_ZERO_CELSIUS = 273.15


def arrhenius(celsius: ArrayLike) -> Any:
    """The Arrhenius transform of a temperature, 11605 / (celsius + 273.15).

    A formula can use it with no import, as in ``"Surv(hours, failed) ~ arrhenius(temp)"``. In a
    model of time its coefficient is the activation energy, in electronvolts.

    Parameters
    ----------
    celsius : float or array_like
        Temperatures in degrees Celsius.

    Returns
    -------
    float or ndarray or Series
    """
    kelvins = np.add(celsius, _ZERO_CELSIUS)
    if np.any(kelvins <= 0):
        raise DataError("arrhenius takes degrees Celsius, and a value is at or below -273.15.")
    return _KELVINS_PER_EV / kelvins
