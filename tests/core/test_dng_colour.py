"""Colour by chapter 6 of the DNG specification: a camera is made from its formulas, and must be undone."""

import struct
from dataclasses import replace

import numpy as np
import pytest
import rawpy
import tifffile
from raw_samples import DAYLIGHT, TUNGSTEN, fractions, scene, write_dng

from l3 import CFA, Noise, Raw, read_raw, write_raw
from l3.colour_profile import at_temperature, white_of

BRADFORD = np.array([[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]])
SRGB = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])
COLOURS = np.array([[0.4, 0.4, 0.4], [0.4, 0.08, 0.08], [0.08, 0.4, 0.08], [0.08, 0.08, 0.4]])
WHITES = {
    2856: (1.0985, 1, 0.3558),
    5003: (0.9642, 1, 0.8249),
    6504: (0.9505, 1, 1.089),
    7504: (0.9497, 1, 1.2264),
}
FORWARD = np.array([[0.66, 0.2, 0.1042], [0.27, 0.83, -0.1], [0.03, -0.2, 0.9949]])
WARM_FORWARD = np.array([[0.58, 0.22, 0.1642], [0.2, 0.9, -0.1], [0.0, -0.35, 1.1749]])
THIRD = np.add(DAYLIGHT, [[0.1, 0, -0.05], [0, 0, 0], [0.05, 0, 0.1]])
TWO = {"ColorMatrix2": fractions(TUNGSTEN), "CalibrationIlluminant2": ("H", (17,))}


def xyz_under(kelvin):
    gains = (BRADFORD @ WHITES[kelvin]) / (BRADFORD @ WHITES[6504])
    return COLOURS @ (np.linalg.inv(BRADFORD) @ np.diag(gains) @ BRADFORD @ SRGB).T


def between(warm, cool, kelvin):
    share = np.clip((1 / kelvin - 1 / 6504) / (1 / 2856 - 1 / 6504), 0, 1)
    return share * warm + (1 - share) * cool


def seen(camera, tmp_path, **tags):
    """The colours of camera values whose first is neutral, from the file and from our copy of it."""
    raw = read_raw(
        write_dng(tmp_path / "a.dng", scene(), AsShotNeutral=fractions(camera[0] / camera[0].max()), **tags)
    )
    write_raw(tmp_path / "b.dng", raw)
    own, again = (
        0.4 * camera / camera[0] @ each.colours()[1].T for each in (raw, read_raw(tmp_path / "b.dng"))
    )
    assert again == pytest.approx(own, abs=1e-4)
    return own


@pytest.mark.parametrize("kelvin", WHITES)
def test_two_calibrations_are_interpolated_for_the_light(kelvin, tmp_path):
    camera = xyz_under(kelvin) @ between(TUNGSTEN, DAYLIGHT, kelvin).T
    assert seen(camera, tmp_path, **TWO) == pytest.approx(COLOURS, abs=1e-3)


@pytest.mark.parametrize(
    "light",
    [
        {"CalibrationIlluminant3": ("H", (23,))},
        {"CalibrationIlluminant3": ("H", (32768 + 5003,))},
        {
            "CalibrationIlluminant3": ("H", (255,)),
            "IlluminantData3": ("U", struct.pack("<H4I", 0, 3457, 10000, 3585, 10000)),
        },
    ],
    ids=["exif", "kelvin", "chromaticity"],
)
def test_a_third_calibration_holds_under_its_own_light(light, tmp_path):
    camera = xyz_under(5003) @ THIRD.T
    assert seen(camera, tmp_path, **TWO, ColorMatrix3=fractions(THIRD), **light) == pytest.approx(
        COLOURS, abs=1e-3
    )


@pytest.mark.parametrize("kelvin", [2856, 5003, 6504])
def test_forward_matrices_act_on_the_reference_camera(kelvin, tmp_path):
    unit, balance = np.array([[1.05, 0.03, 0], [0, 1, 0], [0, -0.04, 0.95]]), np.array([1.3, 1, 0.9])
    neutral = between(TUNGSTEN, DAYLIGHT, kelvin) @ WHITES[kelvin]
    reference = xyz_under(5003) @ np.linalg.inv(between(WARM_FORWARD, FORWARD, kelvin)).T * neutral
    tags = {"ForwardMatrix1": FORWARD, "ForwardMatrix2": WARM_FORWARD, "AnalogBalance": balance}
    tags |= {"CameraCalibration1": unit, "CameraCalibration2": unit}
    found = seen(reference @ unit.T * balance, tmp_path, **TWO, **{k: fractions(v) for k, v in tags.items()})
    assert found == pytest.approx(COLOURS, abs=1e-3)


def test_a_given_matrix_ends_the_calibrations_and_a_given_balance_picks_among_them(tmp_path):
    path = write_dng(tmp_path / "a.dng", scene(), **TWO)
    assert not read_raw(path, xyz_to_camera=THIRD).calibrations
    assert not replace(read_raw(path), xyz_to_camera=None).calibrations
    raw = read_raw(path, white_balance=1 / (TUNGSTEN @ WHITES[2856]))
    for ours, theirs in zip(raw.colours(), at_temperature(raw.calibrations, 2856), strict=True):
        assert ours == pytest.approx(theirs, abs=5e-3)
    for absurd in (1, 100, 1), (100, 1, 1), (1, 1, 100):
        assert raw.colours(absurd)[1].sum(axis=1) == pytest.approx(1)


@pytest.mark.parametrize("kelvin", WHITES)
def test_whites_are_those_of_the_cie(kelvin):
    assert white_of(kelvin) == pytest.approx(WHITES[kelvin], abs=2e-3)


@pytest.mark.parametrize("tile", ["RGGB", "RG/WB", "GM/YC", "RY/YB", "RC/CB", "AB/DE"])
def test_what_we_write_keeps_to_adobes_rules(tile, tmp_path, caplog):
    cfa = CFA.parse(tile)
    neutral = tuple(np.linspace(2000, 1200, len(cfa.channels)))
    write_raw(tmp_path / "a.dng", Raw(scene(), cfa, 64, 4095, neutral=neutral, noise=Noise(0, 1e-3)))
    with tifffile.TiffFile(tmp_path / "a.dng") as tiff:
        tags = {tag.name: tag.value for tag in tiff.pages.first.tags}
    matrix, white = (
        np.divide(tags[name][::2], tags[name][1::2]) for name in ("ColorMatrix1", "AsShotNeutral")
    )
    assert np.linalg.matrix_rank(matrix.reshape(len(cfa.channels), 3)) == 3
    assert matrix.reshape(-1, 3) @ WHITES[6504] == pytest.approx(white, abs=1e-3)
    assert (white.max(), tags["NoiseProfile"][0] > 0, caplog.records) == (1, True, [])
    back = read_raw(tmp_path / "a.dng")
    assert (back.xyz_to_camera, back.noise, back.neutral) == (None, Noise(0, 1e-3), pytest.approx(neutral))
    if tile == "RGGB":
        with rawpy.imread(str(tmp_path / "a.dng")) as file:
            assert file.camera_whitebalance[:3] == pytest.approx(2000 / np.array(neutral))


def test_a_tile_beyond_adobes_limits_gets_a_note(tmp_path, caplog):
    write_raw(tmp_path / "a.dng", Raw(scene(), CFA.parse("ABC/DEF"), 64, 4095))
    assert "Adobe" in caplog.text
