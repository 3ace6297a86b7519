"""The data of the five works."""

import numpy as np
import pandas as pd

import smcensored as smc
from tests.tools import DATA

GUINEA, TOYS = smc.datasets.load("guinea_pigs").days, smc.datasets.load("toy_prices").price


def melanoma():
    """A model-made reconstruction of Lee and Wang's (2003) sample, from its printed totals."""
    return pd.read_csv(DATA / "melanoma_reconstructed.csv")


def random_censoring(name, **keywords):
    if name == "melanoma":
        return smc.RandomCensoringExponential.from_formula(
            "Censored(months) ~ 1", melanoma(), **keywords
        )
    # Goudarzi Masoumi's (2020) times, four of them a model's reading of garbled digits. Which
    # nine are censored is not legible, and no figure depends on it.
    y = pd.read_csv(DATA / "brake_pads_reconstructed.csv").km
    return smc.RandomCensoringExponential(smc.Surv(y, np.arange(40) < 31), **keywords)


def precipitation(limit):
    inches = np.sort(smc.datasets.load("precipitation").inches)[:20]
    plan = smc.schemes.ProgressiveHybrid(removals=[0] * 19 + [10], time_limit=limit)
    return smc.HalfLogistic.from_scheme(plan, inches[inches <= limit])
