"""Scenes finer than the pixel, against closed forms and against the same light on the pixel's own grid."""

import pickle
import tracemalloc

import numpy as np
import pytest

from l3 import read_raw
from l3.errors import L3Error
from l3.simulation import Scene, Setup, load_camera, load_scene, oversampling, scene_names
from l3.training import Simulated

LINES_NM = np.arange(400.0, 701, 10)
MONO = load_camera({"cfa": {"tile": "M"}, "channels": {"M": {"curve": "flat"}}}).replace(
    f_number=1.4, pixel_um=4
)


def green(pattern):
    return Scene(pattern[..., None], LINES_NM, basis=1.0 * (LINES_NM == 550)[None])


def contrast(camera, frequency, oversample):
    """The signed transfer of a grating, read from the pixels at whatever frequency it folds to."""
    samples = (np.arange(round(160 * oversample)) + 0.5) / oversample
    pattern = np.tile(1 + np.cos(2 * np.pi * frequency * samples) / 2, (round(16 * oversample), 1))
    row = Setup(camera, target="camera", oversample=oversample).expose(green(pattern)).electrons[8, 40:120, 0]
    return 4 * (np.cos(2 * np.pi * frequency * (np.arange(40, 120) + 0.5)) @ row) / row.sum()


def diffraction(frequency, pixel_um=4):
    angle = np.arccos(frequency / pixel_um * 0.55 * 1.4)
    return (2 * angle - np.sin(2 * angle)) / np.pi


@pytest.mark.parametrize(
    ("frequency", "oversample", "fill"),
    [
        (0.2, 4, 1),
        (0.7, 4, 1),
        (0.95, 4, 0.45),
        (1.3, 4, 1),
        (1.75, 4, 0.45),
        (0.8, 2, 0.45),
        (0.9, 2.5, 0.8),
    ],
)
def test_detail_beyond_nyquist_aliases_with_the_contrast_of_lens_and_aperture(frequency, oversample, fill):
    expected = diffraction(frequency) * np.sinc(frequency * fill**0.5)
    assert contrast(MONO.replace(fill_factor=fill), frequency, oversample) == pytest.approx(
        expected, rel=0.01
    )


@pytest.mark.parametrize(
    ("change", "factor"),
    [({"motion_px_per_s": (60, 0)}, np.sinc(0.7)), ({"low_pass_px": 1}, np.cos(0.7 * np.pi))],
)
def test_blur_acts_before_the_pixels_alias(change, factor):
    assert contrast(MONO.replace(**change), 0.7, 4) / contrast(MONO, 0.7, 4) == pytest.approx(
        factor, rel=0.01
    )


def test_a_binned_pixel_sees_what_its_four_pixels_see():
    pattern = np.random.default_rng(0).random((128, 128))
    full, binned = (
        Setup(MONO.replace(binning=side), target="camera", oversample=2 * side)
        .expose(green(pattern))
        .electrons
        for side in (1, 2)
    )
    np.testing.assert_allclose(binned, full.reshape(32, 2, 32, 2, 1).sum(axis=(1, 3)), rtol=0.01)


def test_blocks_join_without_seams_and_agree_with_a_whole_frame(monkeypatch):
    """A smooth scene has nothing to alias, so both grids must give one image, out to a lamp's faint halo."""

    def scene(oversample):
        y, x = (np.indices((96 * oversample, 200 * oversample)) + 0.5) / oversample
        return green(
            1 + np.cos(x / 3) * np.cos(y / 4) / 2 + 1e4 * np.exp(-((x - 30) ** 2 + (y - 40) ** 2) / 8)
        )

    camera = MONO.replace(corner_blur_um=6, vignetting=0.3, veiling_glare=0.01, lateral_colour_px=1)
    monkeypatch.setattr(oversampling, "_BLOCK_SAMPLES", 1)
    whole, blocks = (Setup(camera, target="camera", oversample=n).expose(scene(n)) for n in (1, 2))
    np.testing.assert_allclose(blocks.electrons, whole.electrons, rtol=0.02)


@pytest.mark.parametrize("name", scene_names())
def test_a_fine_scene_is_the_same_picture_through_any_window(name):
    coarse, fine = (load_scene(name, size=(48, 64), oversample=n) for n in (1, 3))
    whole = pickle.loads(pickle.dumps(fine)).cube()[..., 17]
    assert whole.shape == (144, 192)
    part = fine.crop(50, 70, 40, 60).cube()[1:-1, :, 17]
    np.testing.assert_allclose(part, whole[51:89, 70:130], rtol=1e-3, atol=1e-3)
    if name not in ("chirp", "uniform"):
        averaged = whole.reshape(48, 3, 64, 3).mean(axis=(1, 3))
        assert np.corrcoef(averaged.ravel(), coarse.cube()[..., 17].ravel())[0, 1] > 0.9


def test_memory_grows_with_the_frame_and_not_with_the_scene():
    def peak_bytes(width):
        tracemalloc.start()
        setup.expose(load_scene("ramp", size=(16, width), oversample=4))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    setup = Setup(MONO, target="camera", oversample=4)
    narrow = peak_bytes(384)
    one_fine_plane = 4 * 4**2
    assert (peak_bytes(2048) - narrow) / (16 * (2048 - 384)) < one_fine_plane


def test_the_command_and_the_trainer_keep_a_built_in_scenes_size(run, tmp_path):
    run("simulate", "bayer", "text", "--size", "40x24", "--oversample", "2.5", "-o", tmp_path / "a.dng")
    assert read_raw(tmp_path / "a.dng").codes.shape == (24, 40)
    examples = Simulated("bayer", ["text"], oversample=2, reading={"size": (16, 16)}, progress=False)
    assert examples.recipe["oversample"] == 2


def test_a_scene_too_coarse_and_a_factor_out_of_range_are_refused():
    with pytest.raises(L3Error, match=r"too coarse for an oversampling of 8.* 5×5 pixels.* 128 samples"):
        Setup(MONO, oversample=8).expose(green(np.ones((40, 40))))
    for factor in 0.5, 17, float("nan"):
        with pytest.raises(L3Error, match="from 1 to 16"):
            Setup(MONO, oversample=factor)


def test_the_night_scene_spans_over_100_db_in_areas_that_can_be_seen():
    luminance = load_scene("night", [550], size=(192, 256)).cube()
    darkest, brightest = np.quantile(luminance, [0.01, 0.9995])
    assert 20 * np.log10(brightest / darkest) > 100


def test_a_scene_of_too_many_samples_is_refused_at_once():
    with pytest.raises(L3Error, match="--oversample 4 or less"):
        load_scene("still-life", size=(4000, 6000), oversample=8)
