"""What a real frame needs, with any model."""

from dataclasses import replace

import numpy as np
import pytest
from frames import BAYER, QUAD, WHITE, XTRANS, photograph, ramp

import l3
from l3.colour import to_linear_srgb
from l3.develop import develop, shading_from_flat
from l3.io.image_files import read_photo
from l3.measure.tile_check import tile_misfit
from l3.specs import Noise

SKY = np.array([0.5, 1, 1.8])


@pytest.fixture(params=["bayer", "auto"])
def model(request):
    """A table and `auto`. Both suit the camera of `frames.py`."""
    return l3.load(request.param)


def linear(picture):
    """Linear sRGB with white at 1."""
    white = to_linear_srgb(np.array(picture.output.white), picture.output)
    return to_linear_srgb(picture.image, picture.output) / white


def vignetting(shape=(144, 216)):
    """The corners get 40% of the light, and less of the red."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, size) for size in shape), indexing="ij")
    return 1 / (1 + ((x**2 + y**2) / 2)[..., None] * [2.1, 1.5, 1.4])


def test_a_sky_keeps_its_hue_and_its_gradient_through_the_clip(model, tmp_path):
    """Blue passes white, then green clips, and then blue."""
    picture = develop(model, photograph(ramp(SKY, 0.3, 1.15)))
    row = linear(picture)[20:-20].mean(axis=0)[10:-10]
    colours = row / np.linspace(0.3, 1.15, 240)[10:-10, None]
    assert colours == pytest.approx(np.broadcast_to(colours[0], colours.shape), abs=0.1)
    picture.write(tmp_path / "sky.png", gain=1)
    red, green, blue = (read_photo(tmp_path / "sky.png")[20:-20, 10:-10].mean(axis=0) ** 2.2).T
    assert np.ptp((green - red) / (blue - red)) < 0.06  # clipping would take it to 1, which is cyan


@pytest.mark.parametrize("beside", [(0.3, 0.3, 0.3), (0.95, 0.9, 0.1), SKY / 2])
def test_a_white_lamp_stays_white_at_every_stage_of_clipping(model, beside):
    scene = np.vstack([ramp(beside, 0.8, 1.2, (48, 240)), ramp(darkest=1.05, brightest=3, shape=(48, 240))])
    row = linear(develop(model, photograph(scene)))[60:-4].mean(axis=0)[4:-4]
    assert (row.max(axis=1) / row.min(axis=1)).max() < 1.3
    assert row[-1] == pytest.approx([2, 2, 2], rel=0.04)  # red is the last to clip
    clipped = linear(develop(model, photograph(scene), skip=["highlights"]))[60:-4, 4:-4]
    assert clipped.mean(axis=0) == pytest.approx(np.ones((232, 3)), abs=0.04)


def test_a_flat_frame_evens_out_brightness_and_colour(model):
    lens = vignetting()
    shading = shading_from_flat(photograph(np.full(lens.shape, (0.7, 0.6, 0.4)), transmission=lens))
    raw = photograph(np.full(lens.shape, 0.3), transmission=lens, shading=shading)
    cells = linear(develop(model, raw)).reshape(12, 12, 18, 12, 3).mean(axis=(1, 3))
    assert cells / cells[6, 9] == pytest.approx(np.ones(cells.shape), abs=0.03)
    assert linear(develop(model, raw, skip=["shading"]))[4, 4, 1] < 0.15


@pytest.mark.parametrize(
    ("scene", "reason"),
    [
        (np.full((96, 96, 3), 1.5), "clipped"),
        (np.zeros((96, 96, 3)), "black"),
        (np.full((12, 12, 3), 0.5), "too small"),
        (np.kron(np.random.default_rng(0).uniform(0.1, 0.8, (4, 4, 3)), np.ones((24, 24, 1))), "scene"),
    ],
)
def test_an_unusable_flat_frame_is_refused(scene, reason):
    with pytest.raises(l3.L3Error, match=reason):
        shading_from_flat(photograph(scene))


def test_a_hot_pixel_leaves_no_mark(model):
    sound = photograph(ramp())
    hot = replace(sound, codes=sound.codes.copy())
    hot.codes[40, 60] = WHITE
    assert develop(model, hot).image == pytest.approx(develop(model, sound).image, abs=0.02)
    assert develop(model, hot, skip=["defects"]).image[40, 60].max() > 0.4


def test_the_default_crop_is_for_views_and_comes_before_turning(model, tmp_path):
    raw = photograph(ramp(), crop=(8, 100, 64, 120), orientation=6)
    for name, skip in ("crop.png", []), ("whole.png", ["crop"]), ("linear.npy", []):
        develop(model, raw, skip=skip).write(tmp_path / name, gain=1)
    assert np.array_equal(
        read_photo(tmp_path / "crop.png"), read_photo(tmp_path / "whole.png")[100:220, 24:88]
    )
    assert np.load(tmp_path / "linear.npy").shape == (96, 240, 3)


def test_a_model_that_suits_the_frame_gets_no_note(model):
    assert develop(model, photograph(ramp(), noise=l3.load("bayer").noise)).notes == ()


@pytest.mark.parametrize(
    ("name", "changes", "words"),
    [
        ("bayer-srgb", {}, "sRGB pictures"),
        (
            "bayer",
            {"xyz_to_camera": np.array([[0.7, -0.1, -0.1], [-0.2, 1.2, 0], [0, 0, 0.6]])},
            "another camera",
        ),
        ("bayer", {"noise": Noise(1e-2, 2e-2)}, "noisy"),
        ("bayer", {"noise": Noise(1e-6, 1e-5)}, "too smooth"),
    ],
)
def test_a_model_that_does_not_suit_gets_a_note_with_the_remedy(name, changes, words):
    (note,) = develop(l3.load(name), photograph(ramp(), **changes)).notes
    assert words in note
    assert "--like" in note


@pytest.mark.parametrize("true", [BAYER, "GRBG", QUAD, XTRANS])
@pytest.mark.parametrize("claimed", [BAYER, QUAD, XTRANS])
def test_another_tile_is_noticed(true, claimed):
    raw = replace(photograph(ramp(shape=(192, 240)), true), cfa=l3.CFA.parse(claimed))
    assert (tile_misfit(raw) is None) == (true == claimed)


def test_greens_on_the_other_diagonal_are_noticed_where_red_and_blue_average_alike():
    scene = np.vstack([ramp((1, 0.6, 0.2)), ramp((0.3, 0.6, 1))])
    assert "--cfa" in tile_misfit(replace(photograph(scene, "GRBG"), cfa=l3.CFA.parse(BAYER)))


@pytest.mark.parametrize("shape", [(2, 2), (7, 9), (17, 300), (33, 18)])
def test_small_and_blown_frames_render(model, shape):
    for level in 0, 0.3, 5:
        image = develop(model, photograph(np.full((*shape, 3), float(level)))).image
        assert image.shape == (*shape, 3)
        assert np.isfinite(image).all()


def test_a_trained_filter_is_told_the_noise_that_is_given_or_that_the_frame_shows():
    loud = Noise(4e-3, 8e-3)
    model, raw = l3.load("bayer-linear").with_noise(Noise(1e-5, 1e-4)), photograph(ramp(), noise=loud)

    def grain(**options):
        return develop(model, raw, **options).image[8:-8, 100:140].std(axis=0).mean()

    assert grain() > 3 * grain(noise=loud)
    assert grain(noise="frame") == pytest.approx(grain(noise=loud), rel=0.25)
    assert grain(noise=loud, denoise=0.3) > 2 * grain(noise=loud)
    assert grain(denoise=10) == pytest.approx(grain(noise=Noise(1e-3, 1e-3)), rel=0.01)


@pytest.mark.parametrize("name", ["auto", "bayer-linear"])
def test_another_noise_rebuilds_nothing(name, monkeypatch):
    model, raw = l3.load(name), photograph(ramp())
    first = develop(model, raw, noise=Noise(1e-4, 1e-3)).image
    monkeypatch.delattr("l3.runtime.native.OpenTable")
    assert not np.array_equal(develop(model, raw, noise=Noise(1e-3, 1e-2)).image, first)
