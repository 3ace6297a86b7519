"""Saved files name nothing that another version of numpy, pandas or scipy lacks.

``tests/across_versions.py`` opens them under those versions.
"""

import copy
import pickle
import pickletools
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from dateutil import tz
from scipy import special, stats

import smcensored as smc
from smcensored.data import portable
from tests import across_versions

TIED_TO_A_VERSION = [b"_core.numeric", b"pytz", b"dateutil", b"pyarrow", b"BlockManager"]
TIED_TO_A_VERSION += [b"StringDtype", b"numpy.random", b"_distn", b"_ufuncs", b"portable"]


def zones():
    if int(pd.__version__.split(".")[0]) >= 3:  # pandas 2.1 itself fails on some of these files
        yield tz.gettz("Europe/Paris")
    yield from (tz.tzoffset(None, 19800), "Europe/Paris", "UTC")
    try:
        import pytz
    except ImportError:
        return
    yield from (pytz.timezone("Europe/Paris"), pytz.utc, pytz.FixedOffset(330))


def reopened(value):
    """A value after each way of saving: by itself, and inside a state."""
    for content in (portable.dumps([value]), pickle.dumps(portable.Arguments([value]), 5)):
        assert not [name for name in TIED_TO_A_VERSION if name in content]
        yield pickle.loads(content)[0]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_every_kind_of_object_is_saved_portably_and_opens(tmp_path):
    across_versions.save(tmp_path)
    for path in tmp_path.glob("*.pickle"):
        parts = [
            x for _, x, _ in pickletools.genops(path.read_bytes()) if isinstance(x, str | bytes)
        ]
        content = b" ".join(x.encode() if isinstance(x, str) else x for x in parts)
        assert not [name for name in TIED_TO_A_VERSION if name in content], path.name
        if not path.name.endswith(".5.pickle"):
            path.unlink()
    across_versions.load(tmp_path)


@pytest.mark.parametrize("zone", zones(), ids=repr)
def test_zoned_times_keep_their_clock_when_it_goes_back(zone):
    moments = pd.date_range("2021-10-30 23:30", periods=4, freq="60min", tz="UTC").tz_convert(zone)
    for value in (moments, moments.tolist(), moments.to_pydatetime()):
        for found in reopened(value):
            assert all(isinstance(x, datetime) for x in found)
            assert [x.isoformat() for x in found] == [x.isoformat() for x in moments]


def test_a_table_keeps_its_values_and_types():
    table = pd.DataFrame(
        {
            "count": pd.array([1, None], "Int64"),
            "level": pd.Categorical(["b", None], ["b", "a"], ordered=True),
            "month": pd.period_range("2020-01", periods=2, freq="M"),
            "band": pd.cut([1.0, 3.0], [0.0, 2.0, 4.0]),
            "text": ["u", "v"],
            "span": pd.to_timedelta([1, 2], unit="h"),
            "narrow": np.float32([0.1, 2]),
        },
        pd.MultiIndex.from_tuples([("p", 2), ("p", 1)], names=["site", None]),
    )
    for found in reopened(table):
        pd.testing.assert_frame_equal(found, table)


def test_scipys_objects_are_saved_by_their_public_names():
    for function, family, law in reopened((special.expit, stats.fisk, stats.gamma(2, scale=3))):
        assert function is special.expit and family is stats.fisk and law.mean() == 6


def test_an_array_that_is_held_twice_is_saved_once():
    array = np.arange(3.0)
    found = pickle.loads(pickle.dumps(portable.State(a=array, b=[array]), 5))
    assert type(found) is dict and found["a"] is found["b"][0]


@pytest.mark.parametrize("copied", [copy.copy, copy.deepcopy])
def test_copies_hold_the_objects_themselves(copied):
    assert copied(smc.schemes.Random(stats.expon(scale=3))).censoring.mean() == 3
    assert copied(smc.schemes.ProgressiveTypeII([1, 2])).removals.tolist() == [1, 2]
    assert copied(smc.Surv(pd.Series([1.0], ["a"]), [1])).index.tolist() == ["a"]
