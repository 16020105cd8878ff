"""Automatic exposure of single pictures and of sequences."""

import numpy as np
import pytest

import l3
from l3.colour import encode_srgb
from l3.runtime.control import Meter

NOISE = l3.Noise(1e-4, 5e-4)
Y, X = np.indices((192, 288))
RADIUS = np.hypot(Y - 96, X - 144)


def noisy(levels, seed=0):
    grey = np.repeat(levels[..., None], 3, axis=2)
    return grey + NOISE.deviation(grey) * np.random.default_rng(seed).normal(size=grey.shape)


def gain_of(levels, **options):
    return Meter(NOISE, **options).measure(noisy(levels))[0]


@pytest.mark.parametrize("top", [0.03, 0.11, 0.4, 0.9])
def test_an_ordinary_scene_has_its_brightest_hundredth_at_white(top):
    scene = top * (0.05 + 0.95 * X / 287) * (0.5 + Y / 382)
    assert gain_of(scene) == pytest.approx(1 / np.quantile(scene, 0.99), rel=0.04)


def test_the_gain_of_an_even_patch_does_not_depend_on_the_histograms_bins():
    for level in np.geomspace(0.2, 0.4, 23):
        assert Meter().measure(np.full((48, 64, 3), level))[0] * level == pytest.approx(1, abs=0.003)


@pytest.mark.parametrize("tone_map", [False, True])
def test_noise_is_never_lifted_to_grey(tone_map):
    assert 255 * encode_srgb(np.array(gain_of(0.0 * X, tone_map=tone_map) * NOISE.read)) < 12


@pytest.mark.parametrize("sky", [0, 0.0005, 0.01])
@pytest.mark.parametrize("radius_px", [6, 11])
def test_a_small_bright_subject_is_kept(sky, radius_px):
    assert 0.7 < 0.5 * gain_of(np.where(radius_px > RADIUS, 0.5, sky)) < 1.02


def test_hot_pixels_and_a_clipped_lamp_do_not_darken_a_dim_room():
    room = 0.005 + 0.025 * X / 287
    spots = (np.random.default_rng(1).random(X.shape) < 1 / 1000) | (RADIUS < 7)
    assert gain_of(np.where(spots, 1.0, room)) == pytest.approx(gain_of(room), rel=0.1)


def test_more_light_is_never_darker():
    scene = (0.02 + 0.98 * X / 287) ** 2
    lights = np.geomspace(1e-4, 4, 40)
    shown = [light * gain_of(np.minimum(light * scene, 1)) for light in lights]
    assert (np.diff(np.log(shown)) > -0.03).all()


def test_tone_mapping_exposes_for_the_middle():
    assert 0.02 * gain_of(np.where(RADIUS < 20, 0.9, 0.02), tone_map=True) == pytest.approx(0.17, rel=0.1)


def test_a_passing_lamp_changes_nothing_and_one_that_stays_changes_it_slowly():
    room, meter = 0.02 + 0.06 * X / 287, Meter(NOISE)
    lit = np.where(RADIUS < 25, 0.64, room)
    stops = np.log2([meter.measure(noisy(scene, n))[0] for n, scene in enumerate([room, lit] + [room] * 20)])
    assert np.ptp(stops) < 0.005
    stops = np.log2([meter.measure(noisy(lit, n))[0] for n in range(80)])
    assert np.abs(np.diff(stops)).max() < 0.16
    assert stops[-1] == pytest.approx(np.log2(gain_of(lit)), abs=0.1)
