"""Each stage of the C camera, against what it must do to a known frame."""

from dataclasses import replace

import numpy as np
import pytest

import l3
from l3.colour import encode_srgb
from l3.runtime.camera import Camera, format_for, skip_bits
from l3.runtime.tuning_blob import ONE
from l3.tuning import DAYLIGHT_K, ByLight, Look, Tuning

BAYER, XTRANS = l3.CFA.parse("RGGB"), l3.CFA.parse("GGRGGB/GGBGGR/BRGRBG/GGBGGR/GGRGGB/RBGBRG")
PLAIN = Tuning(BAYER, 16, 0, 65535)


def shown(grey, *, noise=None, skip=(), look=None, exposure=1, tone_map=0, sharpen=0):
    """An H×W grey image as sRGB from 0 to 1."""
    image = np.repeat(np.float32(grey)[..., None], 3, axis=2)
    camera = Camera.for_image(image.shape, noise, look)
    camera.format.samples, settings = 0, camera.settings
    settings.skip, settings.controls.exposure = skip_bits(skip), round(exposure * ONE)
    settings.tone_map, settings.sharpen = round(tone_map * ONE), round(sharpen * ONE)
    camera.meter(image, "linear")
    camera.steer()
    return camera.run(image, "linear")[..., 1] / 65535


def test_the_curve_is_srgb_or_the_tunings_up_to_white():
    light = np.concatenate([np.geomspace(1e-6, 1, 3000), 1 + np.arange(-300, 300) * 2.0**-20])[None]
    srgb, look = encode_srgb(light.clip(0, 1)), Look(curve=(0, 0.3, 1))
    assert shown(light, skip=["roll-off"]) == pytest.approx(srgb, abs=4 / 65535)
    assert shown(light, skip=["roll-off", "curve"], look=look) == pytest.approx(srgb, abs=4 / 65535)
    assert shown(light, look=look) == pytest.approx(np.interp(srgb, [0, 0.5, 1], look.curve), abs=2e-3)


def test_tone_mapping_keeps_the_texture_on_both_sides_of_an_edge_of_12_stops_and_draws_no_halo():
    side, texture = np.repeat([2.0**-12, 0.8], 192), np.tile([1, 1.25], 192)
    scene = np.tile(side * texture, (96, 1))
    scene[:8, -16:] = 16  # a lamp, which takes the place of white
    picture = shown(scene, exposure=64, tone_map=1)[80]
    for half in picture.reshape(2, 96, 2):
        assert half.min() > 0.1 and half.max() < 0.99
        assert np.ptp(half[:, 0]) < 1.5 / 255  # as bright at the edge as far from it
        assert (half[:, 1] / half[:, 0]).min() > 1.25 ** (0.6 / 2.2)  # one curve would keep under half


def test_a_lamp_gets_no_ring():
    radius = np.hypot(*np.ogrid[-100:101, -150:151])
    picture = shown(1e-5 + 1 / (1 + radius / 4) ** 4, exposure=2000, tone_map=1)
    for ray in picture[100, 150:], picture[100::-1, 150], picture[100:, 150:].diagonal():
        assert np.diff(ray).max() < 0.25 / 255 and ray[0] > 0.95 > 0.5 > ray[-1]


def test_sharpening_steepens_an_edge_without_a_halo_and_leaves_noise_alone():
    edge = np.tile(np.interp(np.arange(64), [30, 34], [0.1, 0.5]), (64, 1))
    noise = l3.Noise(1e-3, 1e-3)
    soft, sharp = (shown(edge, noise=noise.scaled(0.1), sharpen=own)[32] for own in (0, 2))
    assert np.diff(sharp).max() > 1.05 * np.diff(soft).max()
    assert np.ptp(sharp) < 1.1 * np.ptp(soft)
    grain = 0.2 + noise.deviation(0.2) * np.random.default_rng(0).standard_normal((64, 64))
    off, told, deceived = (
        shown(grain, noise=noise.scaled(factor), sharpen=own).std()
        for factor, own in ((1, 0), (1, 2), (0.1, 2))
    )
    assert told < 1.02 * off and deceived > 1.3 * off


@pytest.mark.parametrize("cfa", [BAYER, XTRANS])
def test_shading_is_bilinear_in_its_grid_and_the_filter_sees_none_of_the_falloff(cfa):
    y, x = ((np.arange(size) + 0.5) / size for size in (60, 500))
    slopes = np.array([1.2, 1, 0.9])
    grid = 1 + np.reshape([0, 0.5, 1, 1.5], (2, 2)) * slopes[:, None, None]
    gains = 1 + (y[:, None] + x / 2)[..., None] * slopes
    codes = np.rint(30000 / cfa.sample(gains)).astype(np.uint16)
    camera = Camera(replace(PLAIN, cfa=cfa, shading=ByLight((DAYLIGHT_K,), grid[None])), format_for(codes))
    falloff = gains @ np.bincount(cfa.indices(*cfa.shape).ravel()) / np.prod(cfa.shape)
    assert camera.run(codes, stop="levels") * falloff == pytest.approx(30000 / 65535, rel=0.02)
    assert camera.run(np.ones((60, 500, 3)), "results", "linear")[..., 1] == pytest.approx(falloff, rel=3e-3)
    camera.settings.controls.exposure, camera.settings.controls.kelvin = ONE // 8, round(DAYLIGHT_K)
    for camera.settings.tone_map in 0, 1:  # a trace of it, for its own way to the gains
        camera.meter(codes)
        camera.steer()
        picture = camera.run(np.ones((60, 500, 3)), "results")[..., 1]
        assert picture == pytest.approx(255 * encode_srgb(falloff / 8), abs=0.7)


@pytest.mark.parametrize("cfa", [BAYER, XTRANS])
def test_a_listed_column_and_a_listed_block_are_filled_from_their_own_channels(cfa):
    sound = np.uint16(cfa.sample(np.broadcast_to([9000, 20000, 14000], (48, 60, 3))))
    listed = np.zeros(sound.shape, bool)
    listed[:, 0] = listed[:, 41] = listed[10:30, 12:30] = True
    camera = Camera(replace(PLAIN, cfa=cfa, defects=np.argwhere(listed)), format_for(sound))
    found = np.empty_like(listed)
    levels = camera.run(np.where(listed, 0, sound), stop="levels", defects=found)
    assert levels * 65535 == pytest.approx(sound, abs=0.1) and np.array_equal(found, listed)


def test_grey_stays_grey_down_to_13_stops_with_a_lamp_in_the_frame():
    neutral, stops = np.array([0.5, 1, 0.7]), np.array([1, 4, 7, 10, 13])
    scene = np.tile(np.repeat(2.0**-stops, 64)[:, None] * neutral, (128, 1, 1))
    scene[:24, 260:300] = 9
    electrons = np.random.default_rng(0).poisson(BAYER.sample(scene) * 2**20)
    codes = (64 + electrons).clip(0, 2**20 - 1).astype(np.uint32)
    noise, white = ((1.0, l3.Noise(2**-20, 2**-21)),), ByLight((DAYLIGHT_K,), neutral[None])
    tuning = Tuning(BAYER, 20, 64, 2**20 - 1, neutrals=white, noise=noise)
    camera = Camera(tuning, format_for(codes), l3.load("bayer-linear").widened().integers)
    camera.settings.controls.kelvin = round(DAYLIGHT_K)
    camera.meter(codes)
    camera.steer()
    image = camera.run(codes, stop="linear")
    patches = image[48:].reshape(80, 5, 64, 3)[:, :, 16:-16].mean(axis=(0, 2))
    assert patches * 2.0 ** stops[:, None] == pytest.approx(1, rel=0.03)
    assert (camera.run(codes)[4:20, 264:296] == 255).all()


def test_a_model_with_its_own_tone_curve_is_refused():
    integers = l3.load("bayer-srgb-fast").integers
    with pytest.raises(l3.L3Error, match="finishing needs linear"):
        Camera(PLAIN, format_for(np.zeros((8, 8), np.uint16)), integers)


def test_a_list_of_defects_is_left_out_of_frames_of_another_size():
    tuning = replace(PLAIN, defects=np.array([(3, 4)]), shape=(12, 16))
    for shape, count in ((12, 16), 1), ((6, 8), 0):
        codes, found = np.full(shape, 9000, np.uint16), np.empty(shape, bool)
        Camera(tuning, format_for(codes)).run(codes, stop="levels", defects=found)
        assert found.sum() == count


def test_a_hot_pixel_beside_a_listed_column_is_found():
    codes, listed = np.full((24, 32), 9000, np.uint16), np.zeros((24, 32), bool)
    codes[11, 7], listed[:, 5] = 65535, True
    tuning = replace(PLAIN, defects=np.argwhere(listed), noise=((1.0, l3.Noise(1e-4, 1e-3)),))
    assert Camera(tuning, format_for(codes)).run(codes, stop="levels") * 65535 == pytest.approx(9000, abs=0.1)
