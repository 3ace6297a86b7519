"""The unseen code of clustered.md."""


def claims(frailty, immortal, kidney, pvalue, ratios, risk):
    chance = risk.summary_frame().predicted.iloc[-1]
    assert round(chance, 2) == 0.12 and 1.7 < immortal / chance < 2
    assert pvalue < 0.01 and ratios.loc["estimate"].idxmin() == "shared frailty"
    assert not kidney.female[kidney.id == frailty.random_effects["mean"].idxmin()].any()
