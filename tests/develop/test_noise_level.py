from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from l3 import CFA, L3Error, Raw, read_raw
from l3.measure.frame_noise import frame_noise, sequence_noise
from l3.simulation.calibration import estimate_noise
from l3.specs import Noise

NOISE = Noise(shot=2e-4, read=1e-3)
SHAPE = 300, 360
TILES = ["RGGB", "RRGG/RRGG/GGBB/GGBB", "GGRGGB/GGBGGR/BRGRBG/GGBGGR/GGRGGB/RBGBRG", "RG/BW", "W"]


def frame(picture, tile="RGGB", noise=NOISE):
    cfa = CFA.parse(tile)
    levels = picture * np.array([0.5, 1, 0.7, 0.9])[cfa.indices(*picture.shape)]
    levels += noise.deviation(levels) * np.random.default_rng(0).standard_normal(levels.shape)
    return Raw(np.rint(512 + levels * (16383 - 512)).clip(0, 16383).astype(np.uint16), cfa, 512, 16383)


def grain(blur_px, contrast):
    """A ramp that is textured all over."""
    texture = ndimage.gaussian_filter(np.random.default_rng(1).standard_normal(SHAPE), blur_px)
    return np.linspace(0.005, 0.7, SHAPE[1]) * (1 + contrast * texture / texture.std())


@pytest.mark.parametrize("tile", TILES)
def test_a_ramp_gives_both_terms_with_any_tile(tile):
    fit = estimate_noise(frame(grain(1, 0), tile))
    assert (fit.noise.shot, fit.noise.read) == pytest.approx((NOISE.shot, NOISE.read), rel=0.15)
    assert fit.doubt is None


def test_texture_that_looks_white_in_each_channel_is_not_taken_for_noise():
    """Its variance is 25 times that of the noise at mid grey, and no patch is without it."""
    fit = estimate_noise(frame(grain(1, 0.12)))
    assert fit.noise.deviation(0.3) < 1.1 * NOISE.deviation(0.3)
    assert "texture" in fit.doubt


def test_grain_as_white_as_noise_is_doubted_where_surfaces_differ_in_it():
    contrast = np.repeat([0.03, 0.05, 0.02, 0.04, 0.01, 0.03], SHAPE[1] // 6)
    assert "grain" in estimate_noise(frame(grain(0, contrast))).doubt


def test_one_level_cannot_separate_the_terms_but_gives_its_own_variance():
    fit = estimate_noise(frame(np.full(SHAPE, 0.4), "W"))
    assert fit.noise.deviation(0.2) == pytest.approx(NOISE.deviation(0.2), rel=0.03)
    assert "shot noise from read noise" in fit.info()["doubt"]


def test_a_clipped_channel_leaves_the_others_to_measure():
    raw = frame(grain(1, 0))
    raw.codes[1::2, 1::2] = raw.white_level
    assert estimate_noise(raw).noise.shot == pytest.approx(NOISE.shot, rel=0.1)


@pytest.mark.parametrize("shape", [(2, 2), (8, 8), (16, 20)])
def test_a_tiny_frame_is_refused(shape):
    with pytest.raises(L3Error, match="too small"):
        estimate_noise(frame(np.full(shape, 0.4)))


@pytest.mark.parametrize("brightest", [0.002, 0.01, 0.5])
def test_noise_that_black_has_cut_off_is_restored(brightest):
    raw = frame(np.geomspace(0.0003, brightest, SHAPE[1]) * np.ones(SHAPE))
    fit = estimate_noise(replace(raw, codes=raw.codes.clip(512)))
    for level in 0.0005, brightest / 2:
        assert fit.noise.deviation(level) == pytest.approx(NOISE.deviation(level), rel=0.12)


def test_a_phone_frame_clipped_at_both_ends_has_the_noise_of_its_burst(data):
    raw = read_raw(data / "raw/burst/0.png", cfa="GRBG", bits=10)
    assert raw.ceilings * 1023 == pytest.approx((90, 214, 165))
    assert (1023 * estimate_noise(raw).noise.deviation(3 / 1023)) ** 2 == pytest.approx(3.5, rel=0.25)


@pytest.mark.parametrize(("factor", "believed"), [(4, False), (1.2, True), (0.8, True), (0.3, False)])
def test_a_files_tag_is_checked_and_a_programs_word_is_not(factor, believed):
    stated = Noise(NOISE.shot * factor**2, NOISE.read * factor)
    raw = replace(frame(grain(1, 0)), noise=stated)
    assert frame_noise(raw) == (stated, None)
    noise, note = frame_noise(replace(raw, tagged_noise=stated))
    assert (noise == stated, note is None) == (believed, believed)
    assert believed or noise.deviation(0.3) == pytest.approx(NOISE.deviation(0.3), rel=0.05)


def test_a_sequence_is_measured_on_a_lit_frame():
    frames = [frame(grain(1, 0)[:100] * light) for light in (0, 0, 0.001, 1, 500)]
    assert sequence_noise(frames)[0].shot == pytest.approx(NOISE.shot, rel=0.15)
