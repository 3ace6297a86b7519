"""The unseen code of checking.md."""


def weibull_is_rejected(tests):
    assert tests.pvalue.max() < 0.01
