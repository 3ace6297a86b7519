"""The unseen code of random_effects.md."""


def claims(frailty, kidney, pvalue, ratios):
    assert pvalue < 0.01 and ratios.loc["estimate"].idxmin() == "shared frailty"
    assert kidney.id.nunique() == 38 and frailty.random_effects["mean"].idxmin() == 21
    assert not kidney.female[kidney.id == 21].any()
