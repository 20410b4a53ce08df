"""A code for "not measured" is told from a value, and a placeholder from a name."""

import numpy as np
import pandas as pd
import pytest

import structtest as st
from structtest.io.guessing.missing import (
    is_void_code,
    lacks_id,
    without_codes,
    without_placeholder_groups,
)

LOGARITHMS = [20.5, 21.2, 23.7, np.nan]
AGES = [35, 38, 42]


def masked(cells, given=None, measured=True):
    column = pd.DataFrame({"x": cells})
    is_lost = without_codes(column, given, [], measured)["x"].isna() & column["x"].notna()
    return column["x"][is_lost].tolist()


@pytest.mark.parametrize(
    ("rest", "code", "measured"),
    [(LOGARITHMS, 0, True), (AGES, -9, True), (AGES, 999, False), ([1, 50, 900], -9, False)],
)
def test_a_code_far_from_the_rest_is_missing_and_is_named(rest, code, measured):
    with pytest.warns(st.AssumptionWarning, match=f"{code} means not measured"):
        assert masked([*rest, code], measured=measured) == [code]


@pytest.mark.parametrize(
    ("cells", "measured"),
    [
        pytest.param([0.5, 1.2, 3.7, 0], True, id="zero among small logarithms"),
        pytest.param([*range(10, 35), 12.5, 0], True, id="zero among counts with one fraction"),
        pytest.param([40, 70, 95, 99], False, id="an age of 99"),
        pytest.param([*AGES, 0], False, id="zero in a sheet"),
        pytest.param([1, 2, 1, 2, 99], False, id="too few levels to show a range"),
    ],
)
def test_a_plausible_value_is_no_code(cells, measured):
    assert masked(cells, measured=measured) == []


def test_given_codes_may_be_text_and_spare_the_names_of_groups():
    assert masked([0, 1, 7], given=["0", "7"]) == [0, 7]
    assert masked([0, 1, 7], given=["0", "7"], measured=False) == [7]
    assert masked(["none", "low"], given="none", measured=False) == []


@pytest.mark.parametrize(
    ("pixels", "is_void"),
    [
        ([-9999, 5, 80], True),
        ([-5000, 5, 80], False),
        ([-999, -990, 80], False),
        ([-9999, -9999], False),
    ],
)
def test_a_void_is_a_usual_code_far_below_the_other_pixels(pixels, is_void):
    assert is_void_code(min(pixels), np.array(pixels, np.int16)) == is_void


def test_a_placeholder_is_an_id_if_it_is_known_or_is_a_lone_na():
    assert lacks_id(pd.Series(["NA", "-", "."]), known=["-"]).tolist() == [False, False, True]
    assert lacks_id(pd.Series(["NA", "NA"])).all()


def test_a_dash_is_no_group_without_a_plus():
    assert without_placeholder_groups(pd.Series(["a", "-"]), []).isna().tolist() == [False, True]
