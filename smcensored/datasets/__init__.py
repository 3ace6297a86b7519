"""Small published data sets, each with its credit."""

from importlib import resources

import pandas as pd

from smcensored._errors import check_choice

__all__ = ["describe", "load", "names"]

_ABOUT = {
    "breast_cosmesis": (
        "Months to breast deterioration (lower, upper] of 95 patients, by treatment. Rows are "
        "left-, right- and interval-censored, and two are exact.",
        "`bcdeter` in R's KMsurv package (Klein and Moeschberger, 1997).",
    ),
    "colon": (
        "Days to the recurrence of colon cancer in 929 patients of a trial, by arm (Obs, Lev or "
        "Lev+5FU), with age, sex, and whether over four lymph nodes were positive. A death with no "
        "recurrence is censored.",
        "`colon` in R's survival package (Moertel and others, 1990).",
    ),
    "guinea_pigs": (
        "Days that 72 guinea pigs survived infection with tubercle bacilli.",
        "Used by Kundu and Howlader (2010), as printed by Alimardani (2018).",
    ),
    "heart": (
        "Days (start, stop] of 103 candidates for a heart transplant, in 172 rows: one before any "
        "transplant, and one after. `age` is in years, less 48.",
        "`heart` in R's survival package (Crowley and Hu, 1977).",
    ),
    "kidney": (
        "Days to two catheter infections in each of 38 dialysis patients, with age and sex (2 is "
        "female). A status of 0 is censored.",
        "`kidney` in R's survival package (McGilchrist and Aisbett, 1991).",
    ),
    "locomotive": (
        "Thousands of miles to failure of 96 locomotive controls, counted in 12 cells. An empty "
        "bound is open.",
        "Grouping by Zhou, Mi and Guo (2007), as printed by Naderi (2018).",
    ),
    "mgus2": (
        "Months until 1,384 patients with monoclonal gammopathy progressed to a malignancy or "
        "died, whichever came first, with age and sex.",
        "`mgus2` in R's survival package (Mayo Clinic, R. Kyle).",
    ),
    "motorettes": (
        "An accelerated life test of the insulation of 40 motors: temperature in °C, hours, and "
        "whether it failed. None failed at 150 °C.",
        "`imotor` in R's survival package.",
    ),
    "precipitation": (
        "Inches of March precipitation in Minneapolis/St Paul, in 30 years.",
        "Hinkley (1977).",
    ),
    "tobin": (
        "Spending on durable goods of 20 households, floored at 0, with age and liquidity.",
        "`tobin` in R's survival package (Tobin, 1958).",
    ),
    "toy_prices": (
        "Prices of 31 wooden toys in a craft shop, April 1991.",
        "The Open University, as printed by Alimardani (2018).",
    ),
}


def names() -> list[str]:
    """The names that `load` accepts."""
    return list(_ABOUT)


def describe(name: str) -> str:
    """What a data set holds and whom to credit.

    Parameters
    ----------
    name : str
        One of `names`.
    """
    check_choice("name", name, _ABOUT)
    return "{} Credit: {}".format(*_ABOUT[name])


def load(name: str) -> pd.DataFrame:
    """Load a data set.

    Parameters
    ----------
    name : str
        One of `names`.

    Returns
    -------
    DataFrame
        A fresh copy, with ``description`` and ``credit`` in its ``attrs``.
    """
    check_choice("name", name, _ABOUT)
    with resources.files(__name__).joinpath(f"{name}.csv").open("rb") as file:
        frame = pd.read_csv(file)
    frame.attrs["description"], frame.attrs["credit"] = _ABOUT[name]
    return frame
