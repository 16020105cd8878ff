"""The motion search and the warp of the C library, against motion that is known."""

import numpy as np
import pytest
from moving_pictures import rigid, waves

from l3 import CFA, L3Error, runtime
from l3.runtime.motion import TOP, Motion, find_motion

SHAPE = 120, 168
BAYER = CFA.parse("RGGB")
TILES = ["RGGB", "GGRGGB/GGBGGR/BRGRBG/GGBGGR/GGRGGB/RBGBRG", "RRGG/RRGG/GGBB/GGBB", "RG/WB", "W"]


def words(picture, noise=0.0, seed=0):
    noisy = picture + noise * np.random.default_rng(seed).standard_normal(picture.shape)
    return (noisy * 16384).clip(0, TOP).astype(np.int16)


def errors_px(motion, flow):
    truth = np.moveaxis(flow.reshape(2, SHAPE[0] // 8, 8, -1, 8).mean((2, 4)), 0, 2)
    return np.linalg.norm(motion.shifts_px - truth, axis=2)


@pytest.mark.parametrize("tile", TILES)
@pytest.mark.parametrize("move", [(0, 0, 0), (0.3, -0.6, 0), (-11.4, 8.8, 1)])
def test_a_camera_that_shifts_and_turns_is_followed_to_an_eighth_of_a_pixel(tile, move):
    cfa, flow = CFA.parse(tile), rigid(SHAPE, *move)
    old, new = (waves(SHAPE, 0, each, len(cfa.channels)) for each in ((0, 0), flow))
    motion = find_motion(words(cfa.sample(new), 0.01), cfa, words(old))
    assert np.quantile(errors_px(motion, flow), 0.9) < 1 / 8
    assert not motion.is_cut


def test_a_thing_that_moves_by_itself_keeps_its_own_vector():
    flow, inside = rigid(SHAPE, 1.5, 0), np.s_[32:88, 56:120]
    old, new = waves(SHAPE), waves(SHAPE, 0, flow)
    flow[:, *inside] = np.array([-4.25, 3.5])[:, None, None]
    old[35:92, 52:116] = waves(SHAPE, 1)[35:92, 52:116]
    new[inside] = waves(SHAPE, 1, flow)[inside]
    errors = errors_px(find_motion(words(BAYER.sample(new), 0.005), BAYER, words(old)), flow)
    assert errors[5:10, 8:14].max() < 0.25
    assert np.median(errors[:3]) < 1 / 8


def test_a_blank_part_follows_the_camera_and_not_its_noise():
    flow = rigid(SHAPE, 3.3, -2.1, 0.5)
    old, new = waves(SHAPE), waves(SHAPE, 0, flow)
    old[:, 90:] = new[:, 87:] = 0.5
    motion = find_motion(words(BAYER.sample(new), 0.03), BAYER, words(old, 0.01, 1))
    assert np.quantile(errors_px(motion, flow)[:, 13:], 0.9) < 0.5


def test_another_scene_is_a_cut_but_other_light_and_bare_noise_are_not():
    old, blank = waves(SHAPE), np.full((*SHAPE, 3), 0.1)
    assert find_motion(words(BAYER.sample(waves(SHAPE, 1))), BAYER, words(old)).is_cut
    assert not find_motion(words(BAYER.sample(blank), 0.03), BAYER, words(blank, 0.03, 1)).is_cut
    flow = rigid(SHAPE, 2.5, 1.25)
    brighter = find_motion(words(BAYER.sample(1.4 * waves(SHAPE, 0, flow))), BAYER, words(old))
    assert not brighter.is_cut
    assert np.median(errors_px(brighter, flow)) < 0.5


@pytest.mark.parametrize("channels", [1, 4, 6])
def test_a_warp_gives_the_moved_picture(channels):
    flow, old = rigid(SHAPE, 2.3, -1.6, 1), words(waves(SHAPE, channels=channels, finest_px=10))
    cells = np.moveaxis(flow.reshape(2, SHAPE[0] // 8, 8, -1, 8).mean((2, 4)), 0, 2)
    error = Motion.of(cells).warp(old) / 16384 - waves(SHAPE, 0, flow, channels, 10)
    assert np.abs(error[8:-8, 8:-8]).max() < 0.01
    whole = Motion.of(np.broadcast_to([3, -2], cells.shape)).warp(old)
    assert (whole == np.pad(old, [(2, 0), (0, 3), (0, 0)], "edge")[:-2, 3:]).all()


@pytest.mark.parametrize("shape", [(2, 2), (7, 50), (8, 9), (37, 61), (101, 51)])
def test_every_path_gives_the_same_bits_on_the_harshest_frames(shape):
    rng = np.random.default_rng(0)
    mosaic, picture = (TOP * rng.integers(2, size=size).astype(np.int16) for size in (shape, (*shape, 4)))
    first, *others = (find_motion(mosaic, BAYER, picture, path=path) for path in runtime.paths())
    assert all((other.vectors == first.vectors).all() for other in others)
    wild = Motion.of(rng.normal(0, 3, first.shifts_px.shape))
    assert all((wild.warp(picture, path=path) == wild.warp(picture)).all() for path in runtime.paths())


def test_frames_that_do_not_fit_each_other_are_refused():
    picture = np.zeros((16, 16, 3), np.int16)
    with pytest.raises(L3Error, match="cannot match"):
        find_motion(picture[:8, :, 0], BAYER, picture)
    with pytest.raises(L3Error, match="size of its motion"):
        Motion.of(np.zeros((1, 1, 2))).warp(picture)
    with pytest.raises(L3Error, match="refused"):
        find_motion(picture[..., 0], BAYER, picture[..., :2])
