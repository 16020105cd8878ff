"""A camera shortens its exposure before it clips."""

import numpy as np
import pytest

from l3.simulation import Setup, load_camera, load_scene

FLAT = load_scene("uniform", size=(4, 4))


def shoot(camera, scene, luminance_cd_m2, fixed_exposure=False):
    return Setup(camera, fixed_exposure=fixed_exposure).capture(scene, luminance_cd_m2, noise=False)


@pytest.mark.parametrize("camera", ["bayer", "rgbw", "bayer:gain=8"])
def test_the_fullest_channel_stops_short_of_white_and_the_ideal_follows(camera):
    capture = shoot(camera, FLAT, 1e5)
    assert capture.raw.linear().max() == pytest.approx(0.9, abs=0.002)
    level = 1e5 / Setup(camera).white_luminance_cd_m2 * capture.exposure_s * 60
    assert capture.ideal.max() == pytest.approx(level, rel=0.002)


def test_dim_light_and_a_fixed_exposure_keep_the_stated_time():
    dim, blown = shoot("bayer", FLAT, 20), shoot("bayer", FLAT, 1e5, fixed_exposure=True)
    assert dim.exposure_s == blown.exposure_s == 1 / 60 and blown.raw.linear().min() == 1


def test_lamps_are_left_to_clip_before_the_rest_goes_dark():
    levels = shoot("bayer", load_scene("night", size=(96, 128)), 1e4).raw.linear()
    assert 0.001 < np.mean(levels == 1) < 0.05 and np.median(levels) > 0.001


def test_a_shorter_exposure_smears_less():
    moving, text = load_camera("bayer").replace(motion_px_per_s=(600, 0)), load_scene("text", size=(32, 48))
    capture = shoot(moving, text, 1e4)
    stated = shoot(moving.replace(exposure_s=capture.exposure_s), text, 1e4, fixed_exposure=True)
    assert capture.exposure_s < 1 / 200 and capture.raw.linear() == pytest.approx(
        stated.raw.linear(), abs=0.001
    )


def test_a_long_range_is_not_spent_on_lamps_at_the_cost_of_the_shadows():
    camera = load_camera("automotive-hdr")
    raw = shoot(camera, load_scene("night", size=(96, 128)), 1e4).raw
    median_e = (np.median(raw.codes) - raw.black_level) / camera.sensor.codes_per_electron
    assert 200 < median_e < 550  # the floor is on each pixel's fullest channel
