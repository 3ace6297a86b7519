"""The unseen code of index.md."""


def claims(results):
    assert round(results.time_ratios().estimate.item()) == 4
