"""The unseen code of tobit.md."""


def claims(effects, elasticities, fair, fits, ranking, slopes, tobit):
    assert round((fair.affairs == 0).mean() * 3) == 2
    assert 0.25 < effects.iloc[:, 0]["rate_marriage"] / tobit.params["rate_marriage"] < 0.4
    assert list(ranking.index) == list(fits)[::-1] and ranking.aic.diff().min() > 50
    assert ranking["effect of rating"].abs().idxmax() == "Normal"
    assert abs(slopes.iloc[1, 0] - slopes.iloc[1, 2]) < 1.5 * slopes.iloc[1, 1]
    whole, naive, corrected = elasticities
    assert naive < whole and abs(corrected - whole) < (whole - naive) / 2
