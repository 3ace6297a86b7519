"""The private attributes that are read from patsy, scipy and dateutil are where they were."""

import numpy as np
import patsy
import pytest
from dateutil import tz
from numpy.testing import assert_allclose, assert_array_equal
from patsy import builtins
from scipy import stats

from smcensored.data import library_internals

X = np.geomspace(0.1, 9, 30)


@pytest.mark.parametrize(
    "function, settings, saved",
    [
        (builtins.center, {}, {"_sum", "_count"}),
        (builtins.standardize, {}, {"current_n", "current_mean", "current_M2"}),
        (builtins.bs, {"df": 5}, {"_degree", "_all_knots"}),
        (builtins.cr, {"df": 4}, {"_name", "_cyclic", "_all_knots", "_constraints"}),
        (builtins.cc, {"df": 4}, {"_name", "_cyclic", "_all_knots", "_constraints"}),
        (builtins.te, {}, {"_constraints"}),
    ],
)
def test_transforms_hold_what_saved_files_have(function, settings, saved):
    transform = function.__patsy_stateful_transform__()
    transform.memorize_chunk(X, **settings)
    transform.memorize_finish()
    state = library_internals.patsy_state(transform)
    assert set(state) == saved
    assert library_internals.is_patsy_object(transform)
    again = library_internals.from_patsy_state(type(transform), state)
    assert_array_equal(again.transform(X[:5], **settings), function(X, **settings)[:5])


def test_a_contrast_holds_its_reference():
    contrast = patsy.Treatment("b")
    assert library_internals.is_patsy_object(contrast)
    assert library_internals.patsy_state(contrast) == {"reference": "b"}


def test_standardize_takes_its_moments():
    moments = len(X), X.mean(keepdims=True), len(X) * X.var(keepdims=True)
    transform = library_internals.standardize_transform(*moments)
    assert_allclose(transform.transform(X, ddof=1), stats.zscore(X, ddof=1))


def test_scipy_records_the_ranges_of_shapes():
    assert library_internals.shape_ranges(stats.lomax) == {"c": (0, np.inf)}
    assert library_internals.shape_ranges(stats.skewnorm) == {"a": (-np.inf, np.inf)}
    assert library_internals.shape_ranges(stats.triang) == {"c": (0, 1)}


def test_censored_data_keeps_each_kind_apart():
    data = stats.CensoredData([1.0], left=[2.0], right=[3.0], interval=[[4.0, 5.0]])
    found = [x.tolist() for x in library_internals.censored_values(data)]
    assert found == [[1], [2], [3], [[4, 5]]]


def test_a_zone_of_dateutil_names_its_file():
    assert library_internals.dateutil_zone_name(tz.gettz("Europe/Paris")) == "Europe/Paris"
