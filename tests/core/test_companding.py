from ctypes import c_size_t, c_void_p

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from l3.companding import Companding
from l3.errors import L3Error
from l3.runtime.native import library

CURVE = Companding.parse("2048:2048, 65536:3040, 1114112:4064")  # slopes of 1, 64 and 1024


def test_a_curve_within_16_bits_is_undone_exactly():
    curve = Companding([(0, 0), (1024, 1024), (33792, 2048)])
    assert curve.expand(np.array([0, 64, 1024, 1025, 2048])).tolist() == [0, 64, 1024, 1056, 33792]
    assert np.array_equal(curve.compress(curve.table()), np.arange(2049))


def test_a_longer_range_is_scaled_about_black_or_cut_at_white():
    whole, dark = CURVE.table(64), CURVE.table(64, 65535)
    assert (whole[64], whole[-1]) == (64, 65535)
    assert whole[3040] == round(64 + (65536 - 64) * (65535 - 64) / (1114112 - 64))
    assert dark[[0, 65, 2049, 3040, 4064]].tolist() == [0, 65, 2112, 65535, 65535]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2048:2048,4096:2000", r"falls or stands still from \(2048, 2048\) to \(4096, 2000\)"),
        ("2048:2048,4095:65535", "linear value .* first"),
        ("0:0", "no knees"),
        ("2048;2048", "LINEAR:CODE"),
    ],
)
def test_bad_curves_are_refused(text, message):
    with pytest.raises(L3Error, match=message):
        Companding.parse(text)


def test_codes_and_levels_must_fit_the_curve():
    with pytest.raises(L3Error, match="not linear already"):
        CURVE.expand(np.array([5000]))
    with pytest.raises(L3Error, match="do not fit"):
        CURVE.table(64, 2**24)


def c_table(knees, black, white, entries=4100):
    lookup, knees = np.zeros(entries, np.uint16), np.array(knees, np.int32)
    arguments = (
        c_void_p(lookup.ctypes.data),
        c_size_t(entries),
        c_void_p(knees.ctypes.data),
        c_size_t(len(knees)),
    )
    return library().l3_expansion(*arguments, black, white), lookup


@given(st.lists(st.tuples(st.integers(900, 2**28), st.integers(1, 800)), min_size=1, max_size=5), st.data())
def test_the_c_runtime_builds_the_same_table(steps, data):
    curve = Companding(np.cumsum(steps, axis=0))
    black, white = data.draw(st.integers(0, 800)), data.draw(st.integers(801, curve.linear_white))
    status, lookup = c_table(curve.knees, black, white)
    table = curve.table(black, white)
    assert status == 0 and np.array_equal(lookup, np.pad(table, (0, len(lookup) - len(table)), "edge"))


def test_the_c_runtime_refuses_a_falling_curve_and_a_short_table():
    bad_argument, short_buffer = 1, 3
    assert c_table([(0, 0), (100, 100), (200, 90)], 0, 200)[0] == bad_argument
    assert c_table(CURVE.knees, 0, 65535, entries=4064)[0] == short_buffer
