"""Bursts and brackets, against the picture that their frames were made of."""

from dataclasses import replace

import numpy as np
import pytest
from moving_pictures import rigid, waves

import l3
from l3 import CFA, L3Error, Noise, Raw
from l3.burst import develop_burst, merge
from l3.exif import Exif

SHAPE, INSIDE = (96, 120), np.s_[10:-10, 10:-10]
NOISE = Noise(2e-3, 4e-3)
MOVES = [(0, 0, 0), (2.4, -1.3, 0.5), (-3.6, 0.8, -0.7), (0.5, 4.1, 0.2), (-1.2, -2.7, 0), (3.1, 2.5, -0.3)]
AUTO = l3.load("auto")


def light(move=(0, 0, 0), seed=0):
    return 0.8 * waves(SHAPE, seed, rigid(SHAPE, *move), finest_px=3) ** 2


def shoot(picture, seed, tile="RGGB", noise=NOISE):
    cfa = CFA.parse(tile)
    levels = cfa.sample(picture)
    levels = levels + noise.deviation(levels) * np.random.default_rng(seed).standard_normal(levels.shape)
    return Raw(np.rint(levels * 15359 + 1024).clip(0, 16383).astype(np.uint16), cfa, 1024, 16383, noise=noise)


def burst(frames, **options):
    return develop_burst(AUTO, frames, skip=["checks"], **options)


def error_db(image, truth, where=INSIDE):
    return 10 * np.log10(np.mean((image - truth)[where] ** 2))


@pytest.mark.parametrize("tile", ["RGGB", "GGRGGB/GGBGGR/BRGRBG/GGBGGR/GGRGGB/RBGBRG", "RRGG/RRGG/GGBB/GGBB"])
def test_a_shaken_burst_is_far_better_than_its_first_frame(tile):
    frames = [shoot(light(move), seed, tile) for seed, move in enumerate(MOVES)]
    one = error_db(AUTO.render(frames[0]), light())
    assert error_db(burst(frames).image, light()) < one - 3
    assert error_db(AUTO.render(merge(frames, NOISE)), light()) < one - 0.8


def test_a_tripod_gains_what_averaging_gains():
    frames = [shoot(light(), seed) for seed in range(4)]
    mean = replace(frames[0], codes=np.mean([own.codes for own in frames], 0), noise=NOISE.scaled(0.5))
    assert error_db(burst(frames).image, light()) < error_db(AUTO.render(mean), light()) + 0.1


def test_what_is_only_in_some_frames_leaves_no_ghost():
    pictures, spot = [light(move) for move in MOVES[:4]], np.s_[40:60, 50:70]
    for picture in pictures[1:]:
        picture[spot] *= 0.5
    frames = [shoot(picture, seed) for seed, picture in enumerate(pictures)]
    image = burst(frames).image
    assert image[spot].mean() == pytest.approx(light()[spot].mean(), rel=0.02)
    assert error_db(image, light(), spot) < error_db(AUTO.render(frames[0]), light(), spot) + 1


@pytest.mark.parametrize("told", ["flag", "files", "frames"])
def test_a_bracket_keeps_its_whole_range_from_the_first_viewpoint(told):
    times, noise = [16, 1, 256], Noise(2e-4, 4e-4)

    def scene(move):
        across = np.arange(SHAPE[1]) + rigid(SHAPE, *move)[0]
        return light(move) * 2 ** (-10 * (1 - across / SHAPE[1]).clip(0, 1))[..., None]

    frames = [shoot(scene(MOVES[seed]) * time, seed, noise=noise) for seed, time in enumerate(times)]
    if told == "files":
        frames = [replace(own, exif=Exif(exposure_s=t / 1e3)) for own, t in zip(frames, times, strict=True)]
    ratios = burst(frames, exposures=times if told == "flag" else None).image / scene(MOVES[0])
    for columns in np.s_[8:24], np.s_[50:66], np.s_[96:112]:
        assert np.median(ratios[8:-8, columns]) == pytest.approx(1, abs=0.05)
        assert ratios[8:-8, columns].std() < 0.12


def test_a_frame_of_another_scene_is_left_out_by_name():
    frames = [shoot(light(), 0), shoot(light(seed=5), 1), shoot(light(MOVES[1]), 2)]
    picture = burst(frames, names=["a.dng", "b.dng", "c.dng"])
    assert picture.notes == ("b.dng: shows another scene than a.dng, and is left out",)
    assert np.abs(picture.image - burst(frames[::2]).image).mean() < 2e-3


def test_frames_of_another_size_tile_or_camera_are_refused_by_name():
    first = replace(shoot(light(), 0), camera="Acme 1")
    for other, cause in (
        (replace(first, codes=first.codes[2:]), "b is 120x94"),
        (replace(first, cfa=CFA.parse("GRBG")), "one size and tile"),
        (replace(first, camera="Acme 2"), "b is from a Acme 2"),
    ):
        with pytest.raises(L3Error, match=cause):
            burst([first, other], names=["a", "b"])
