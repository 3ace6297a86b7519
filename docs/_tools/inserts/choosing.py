"""The unseen code of choosing.md."""

import numpy as np
from matplotlib import pyplot

import smcensored as smc


def hazard_shapes():
    panels = [
        (smc.Weibull, {"scale": 1.5}, "shape", [0.5, 1, 2]),
        (smc.Gamma, {"scale": 0.5}, "shape", [0.5, 1, 3]),
        (smc.GompertzPH, {"rate": 0.7}, "shape", [-1, 0, 0.5]),
        (smc.LogNormal, {"scale": 1}, "sigma", [1.5, 0.8, 0.5]),
        (smc.LogLogistic, {"scale": 1}, "shape", [0.8, 2, 4]),
        (smc.GeneralizedGamma, {"scale": 1.5, "sigma": 0.6}, "Q", [-1, 1, 3]),
    ]
    figure, axes = pyplot.subplots(2, 3, figsize=(7.6, 5), layout="constrained")
    for ax, (family, held, name, values) in zip(axes.flat, panels):
        curves = {f"{name} = {v}": family.distribution(**held, **{name: v}) for v in values}
        smc.graphics.plot_hazard(curves, at=np.linspace(0.01, 3, 150), ax=ax)
        ax.set(title=family.__name__, xlabel="", ylabel="", ylim=(0, 4), yticks=range(5))
        ax.legend(fontsize=8, frameon=False, loc="upper center")
    _ = figure.supxlabel("Time", size=10), figure.supylabel("Hazard", size=10)


def weibull_is_last(ranking):
    assert ranking.index[-1] == "Weibull"
