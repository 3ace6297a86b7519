"""The unseen code of nondetects.md."""


def claims(gamma, means, pvalue, results):
    assert means.iloc[0][["estimate", "upper"]].round().tolist() == [23, 62]
    assert abs(results.aic - gamma.aic) < 2 and means.upper.iloc[1] < 40 and pvalue > 0.05
