import numpy as np
import pytest
from scipy import ndimage

from l3 import CFA
from l3.specs import Input
from l3.training.data.camera_stage import as_whole_frame, fringed, read_out

INPUT = Input(CFA.parse("RGGB"), 4096, 65535, (1.0, 1.0, 1.0))


def test_each_crop_has_the_variance_of_its_own_noise():
    noises = np.array([[1e-3, 0.01], [0, 0.002], [2**-24, 2**-24]])
    levels = np.full((3, 200, 100, 3), [[[[0.4]]], [[[0.1]]], [[[2**-13]]]], np.float32)
    mosaics = read_out(INPUT, levels, noises, np.random.default_rng(0), rounded=False)
    assert mosaics.mean((1, 2)) == pytest.approx([0.4, 0.1, 2**-13], rel=0.002)
    assert mosaics.var((1, 2)) / [5e-4, 4e-6, 2**-37] == pytest.approx(1, rel=0.04)


def test_imbalance_parts_the_greens_and_keeps_each_channels_mean():
    levels = np.full((500, 2, 2, 3), 0.5, np.float32)
    mosaics = read_out(INPUT, levels, np.zeros((500, 2)), np.random.default_rng(0), imbalance=0.02)
    first, second = mosaics[:, 0, 1], mosaics[:, 1, 0]
    np.testing.assert_allclose([mosaics[:, 0, 0], (first + second) / 2], 0.5, atol=2e-5)
    assert (first - second).std() == pytest.approx(0.01 * 2**0.5, rel=0.1)


def test_a_fringe_moves_red_and_blue_and_keeps_their_light():
    points = np.zeros((200, 5, 5, 3), np.float32)
    points[:, 2, 2] = 1
    moved = fringed(points, np.random.default_rng(0), np.full(200, 0.2))
    shifts = np.array([[ndimage.center_of_mass(each[..., c]) for c in range(3)] for each in moved]) - 2
    assert shifts.std((0, 2)) == pytest.approx([0.2, 0, 0.2], abs=0.02)
    assert moved.min() >= 0 and moved.sum((1, 2)) == pytest.approx(1)


@pytest.mark.parametrize("tile", ["RGGB", "GGRGGB/GGBGGR/BRGRBG/GGBGGR/GGRGGB/RBGBRG"])
def test_a_mirrored_rim_keeps_the_tile_and_hides_what_lay_beyond(tile):
    cfa = CFA.parse(tile)
    mosaic = np.pad(cfa.indices(30, 30)[5:-5, 5:-5], 5, constant_values=9)
    np.testing.assert_array_equal(as_whole_frame(mosaic, cfa, 5), cfa.indices(30, 30))
