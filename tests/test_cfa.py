import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from l3 import CFA, L3Error
from l3.geometry import Geometry
from l3.surround import surround_means

X_TRANS = "GGRGGB/GGBGGR/BRGRBG/GGBGGR/GGRGGB/RBGBRG"


@st.composite
def tiles(draw):
    height, width = draw(st.integers(1, 5)), draw(st.integers(1, 5))
    names = st.sampled_from(draw(st.sampled_from([list("RGBW"), ["R", "IR", "G2"]])))
    return CFA(tuple(tuple(draw(names) for _ in range(width)) for _ in range(height)))


@pytest.mark.parametrize("text", ["RG/GB", "RGGB", "R G / G B", " R G/G B ", "R G\nG B"])
def test_spellings_of_bayer(text):
    assert CFA.parse(text).tile == (("R", "G"), ("G", "B"))


@pytest.mark.parametrize(
    ("text", "cause"), [("RG/G", "unequal rows"), ("", "empty"), ("R" * 17, "at most 16")]
)
def test_impossible_tiles(text, cause):
    with pytest.raises(L3Error, match=cause):
        CFA.parse(text)


@given(tiles())
def test_a_tile_reads_back_as_it_is_spelled(cfa):
    assert CFA.parse(str(cfa)) == cfa


@given(tiles(), st.integers(0, 9), st.integers(0, 9))
def test_a_shift_is_found(cfa, y, x):
    shifted = cfa.shifted((y, x))
    assert cfa.shifted(cfa.origin_of(shifted)) == shifted


@given(tiles(), st.integers(0, 4), st.integers(0, 12))
def test_padding_continues_the_pattern(cfa, extra, border):
    height, width = np.add(cfa.shape, extra)
    padded = cfa.pad(cfa.indices(height, width), (border, border), (border, 1))
    np.testing.assert_array_equal(padded, cfa.indices(*padded.shape, (-border, -border)))


@given(tiles(), st.sampled_from([(5, 1), (6, 2)]))
def test_every_phase_turns_into_its_kind(cfa, form):
    geometry = Geometry(cfa, *form)
    border = geometry.border
    padded = cfa.pad(cfa.indices(*geometry.period), (border, border), (border, border))
    for phase, (kind, _) in enumerate(geometry.folds):
        np.testing.assert_array_equal(geometry.patches(padded, phase)[0, 0], geometry.members[kind].argmax(1))


def test_mirrored_phases_share_filters():
    # The thesis's four Bayer patch types, of which the two greens differ by a turn.
    assert len(Geometry(CFA.parse("RGGB"), 9, 1).members) == 3
    assert len(Geometry(CFA.parse("RGGB"), 9, 1, symmetric=False).members) == 4
    assert len(Geometry(CFA.parse(X_TRANS), 8, 2).members) < 9


def test_the_surround_averages_noise_but_stops_at_an_edge():
    cfa, sigma = CFA.parse("RGGB"), 0.001
    frame = np.where(np.arange(512) < 256, 0.002, 0.2) + np.random.default_rng(0).normal(0, sigma, (256, 512))
    means = surround_means(frame.astype(np.float32), cfa, (4, 4), 3 * sigma)
    assert abs(means[:, 63].mean() - 0.002) < sigma / 10
    # A triangle of radius r has the noise of 1.5 r samples along each axis; red has 4 samples a cell.
    assert means[16:-16, 80:-16, 3].std() == pytest.approx(sigma / 2 / 24, rel=0.5)
