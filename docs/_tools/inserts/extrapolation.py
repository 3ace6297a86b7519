"""The unseen code of extrapolation.md."""

import numpy as np


def claims(colon, gains, pvalue, ranking):
    assert set(ranking.index[:3]) == {"Spline 1", "Spline 2", "Cure"}
    assert ranking.delta_aic.iloc[3] > 20 and pvalue > 0.05 and round(colon.years.max()) == 9
    gain = gains.droplevel(1)
    best = gain.loc[["Spline 1", "Cure"], ["estimate", "lower", "upper"]]
    assert np.allclose(best, [5, 3, 7.5], atol=0.35)
    assert gain.estimate["GeneralizedGamma"] < min(best.lower.min(), best.estimate.min() / 2)
