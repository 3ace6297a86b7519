"""The unseen code of proportional_hazards.md."""


def claims(results):
    assert round(results.hazard_ratios().estimate["treated"], 1) == 0.6
