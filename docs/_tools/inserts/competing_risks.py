"""The unseen code of competing_risks.md."""


def claims(immortal, risk):
    chance = risk.summary_frame().predicted.iloc[-1]
    assert round(chance, 2) == 0.12 and 1.7 < immortal / chance < 2
