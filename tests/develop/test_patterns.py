"""Patterns of the sensor are told from patterns of the scene."""

from dataclasses import replace

import numpy as np
import pytest
from frames import BAYER, BLACK, NEUTRAL, QUAD, XTRANS, photograph
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from l3 import CFA
from l3.measure.focus_pixels import find_focus_pixels
from l3.measure.tile_check import tile_misfit

SHAPE = 192, 288


def page(font, pitch_px):
    picture, rng = Image.new("L", SHAPE[::-1], 190), np.random.default_rng(0)
    for top in range(0, SHAPE[0], pitch_px):
        ImageDraw.Draw(picture).text((0, top), "".join(rng.choice(list("etaoin shrdlu HEM"), 70)), 8, font)
    return np.asarray(picture) / 255


Y, X = np.indices(SHAPE)
SCENES = {
    "text": lambda: page(ImageFont.load_default(14), 16),
    "fixed pitch": lambda: page(ImageFont.load_default_imagefont(), 12),
    "white text": lambda: 0.8 - page(ImageFont.load_default(10), 12),
    "dense white text": lambda: 0.8 - page(ImageFont.load_default(8), 8),
    "squared paper": lambda: 0.7 - 0.6 * ((Y % 8 == 0) | (X % 8 == 0)),
    "noise": lambda: np.full(SHAPE, 1e-4),
}


@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize("tile", [BAYER, QUAD, XTRANS], ids=["bayer", "quad", "x-trans"])
def test_print_and_noise_are_neither_another_tile_nor_focus_pixels(scene, tile):
    raw = photograph(SCENES[scene]()[..., None].repeat(3, 2), tile)
    assert tile_misfit(raw) is None
    assert find_focus_pixels(raw) is None


HUES = np.dstack([0.3 + 0.7 * X / 288, 0.6 + 0 * X, 1 - 0.7 * Y / 192])


@pytest.mark.parametrize("period_px", [2, 2.05, 3, 4, 4.1, 6])
@pytest.mark.parametrize("tile", [BAYER, QUAD], ids=["bayer", "quad"])
def test_fine_bars_chequers_and_grids_are_no_other_tile(period_px, tile):
    down, across = Y % period_px, X % period_px
    bars = across < period_px / 2
    for ink, paper, filters in (
        (bars, HUES, 1),
        (bars ^ (down < period_px / 2), 1, 1 / NEUTRAL),
        ((down < 1) | (across < 1), 1, 1),
    ):
        scene = (0.45 - 0.4 * ink)[..., None] * np.ones(3) * paper
        assert tile_misfit(photograph(scene, tile, transmission=filters)) is None


def test_the_note_names_the_tile_that_fits_or_the_size_of_an_unusual_one():
    shifted = replace(photograph(0.5 * HUES, "GRBG"), cfa=CFA.parse(BAYER))
    assert "like Bayer, such as GR/BG" in tile_misfit(shifted)
    clear = photograph(0.5 * HUES)
    clear.codes[1::2, ::2] = BLACK + 6000 * HUES[1::2, ::2].sum(axis=2)
    assert "pattern of 2x2" in tile_misfit(clear)


@pytest.mark.parametrize(
    ("period", "gains"),
    [(16, {(9, 9): 1.6}), (32, {(3, 5): 0.5, (19, 21): 0.5, (7, 13): 0.6}), (8, {(2, 2): 1.3, (2, 3): 0.7})],
)
def test_a_lattice_of_focus_pixels_is_found_in_texture(period, gains):
    cloth = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=SHAPE), 1.5)
    raw = photograph((0.3 + 0.06 * cloth / cloth.std()).clip(0.02)[..., None].repeat(3, 2))
    lattice = np.zeros(SHAPE, bool)
    for (y, x), gain in gains.items():
        sites = np.s_[y::period, x::period]
        raw.codes[sites], lattice[sites] = BLACK + (raw.codes[sites] - BLACK) * gain, True
    assert np.array_equal(find_focus_pixels(raw), lattice)
