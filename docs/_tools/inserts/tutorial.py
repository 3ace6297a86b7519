"""The unseen code of tutorial.md."""


def claims(b10, pvalue, ranking, results, tests):
    answer = b10.summary_frame().iloc[0]
    assert round(answer.predicted, -3) == 23_000 and round(answer.ci_lower, -3) == 13_000
    assert results.converged and results.parameters().lower["shape"] > 1
    assert "Wald limits are approximate" in str(results.summary())
    assert tests.pvalue.min() > 0.05 and pvalue > 0.05 and ranking.index[0] == "Weibull"
