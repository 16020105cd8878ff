"""DNGs with masked, marked, demosaicked and floating-point pixels."""

import struct

import numpy as np
import pytest
import rawpy
import tifffile
from raw_samples import BAYER, QUAD, opcode_list, scene, write_dng

from l3 import CFA, L3Error, Raw, read_raw, write_raw
from l3.defects import fill_defects

RNG = np.random.default_rng
PLANES = np.dstack([scene(seed=seed) for seed in range(3)])


def linear_dng(path, planes, options=None, **tags):
    options = {"photometric": 34892, "planarconfig": "contig", "extrasamples": ()} | (options or {})
    return write_dng(path, planes, options=options, CFAPattern=None, CFARepeatPatternDim=None, **tags)


@pytest.mark.parametrize("tile", [BAYER, QUAD], ids=["bayer", "quad"])
@pytest.mark.parametrize(("corner", "stated"), [((0, 16), None), ((5, 17), ("H", (0,)))])
def test_black_is_measured_for_each_site_of_the_active_area(tile, corner, stated, tmp_path):
    (top, left), blacks = corner, np.array([[256.5, 250], [262, 270]])
    y, x = np.indices((200, 72))
    codes = np.rint(blacks[(y - top) % 2, (x - left) % 2] + RNG(0).normal(0, 2, x.shape)).astype("u2")
    codes[top:, left:] += 500
    codes[8, 2] = codes[33, 3] = 4095
    areas = {"ActiveArea": ("H", (top, left, 200, 72)), "MaskedAreas": ("H", (0, 0, 200, 1, 0, 1, 200, left))}
    raw = read_raw(write_dng(tmp_path / "a.dng", codes, tile, BlackLevel=stated, **areas))
    assert raw.blacks == pytest.approx(np.tile(blacks, np.array(tile.shape) // 2), abs=0.45)


def test_marked_pixels_count_from_the_stored_corner_and_are_filled(tmp_path):
    codes, marked = np.full((60, 80), 900, "u2"), np.zeros((60, 80), bool)
    marked[10, 20] = marked[:, 41] = marked[20:36, 50:66] = marked[50, 9] = True
    codes[marked], codes[50, 9] = 64, 0
    listed = struct.pack(">3I12i", 0, 2, 2, 10, 20, 999, -1, 0, 41, 60, 42, 20, 50, 36, 66)
    opcodes = opcode_list((5, listed), (4, struct.pack(">2I", 0, 0)))
    path = write_dng(tmp_path / "a.dng", codes, ActiveArea=("H", (2, 4, 60, 80)), OpcodeList1=opcodes)
    raw = read_raw(path)
    assert np.array_equal(raw.defects, marked[2:, 4:]) and raw.notes == ()
    assert (fill_defects(raw, raw.defects).codes == 900).all()
    write_raw(path, raw)
    assert np.array_equal(read_raw(path).defects, raw.defects)


@pytest.mark.parametrize("body", [struct.pack(">3I", 0, 5, 0), struct.pack(">3I4i", 0, 0, 1, 0, 0, 99, 99)])
def test_a_list_that_is_damaged_or_marks_everything_gets_a_note(body, tmp_path):
    raw = read_raw(write_dng(tmp_path / "a.dng", scene(), OpcodeList1=opcode_list((5, body))))
    assert raw.defects is None and len(raw.notes) == 1


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"planarconfig": "separate"},
        {"compression": "zlib", "tile": (16, 32)},
        {"compression": 52546, "compressionargs": {"lossless": True, "effort": 1}},
    ],
)
def test_a_linear_dng_keeps_its_planes_and_their_own_levels(options, tmp_path):
    blacks, whites = np.array([60, 64, 70]), np.array([4000, 4095, 3900])
    stored = np.moveaxis(PLANES, -1, 0) if "planarconfig" in options else PLANES
    path = linear_dng(
        tmp_path / "a.dng", stored, options, BlackLevel=("H", [*blacks]), WhiteLevel=("H", [*whites])
    )
    raw = read_raw(path)
    assert raw.linear_planes() == pytest.approx((PLANES - blacks) / (whites - blacks), abs=2e-4)
    assert np.array_equal(raw.linear(), raw.cfa.sample(raw.linear_planes()))
    write_raw(path, raw)
    assert np.array_equal(read_raw(path).linear_planes(), raw.linear_planes())
    with rawpy.imread(str(path)) as file:
        assert np.array_equal(file.raw_image[..., :3], raw.planes)
    with pytest.raises(L3Error, match="Leave --cfa out"):
        read_raw(path, cfa="BGGR")


def test_a_lossy_dng_goes_through_its_polynomials(tmp_path):
    levels = np.linspace(0.05, 0.9, 72)[:, None] * np.ones((48, 1, 1)) * (0.5, 1, 0.7)
    squares = ((8, struct.pack(">9I3d", 0, 0, 48, 72, plane, 1, 1, 1, 2, 0, 0, 1)) for plane in range(3))
    stored = np.rint(255 * np.sqrt(levels)).astype("u1")
    tags = {"BlackLevel": None, "WhiteLevel": None, "OpcodeList2": opcode_list(*squares)}
    raw = read_raw(linear_dng(tmp_path / "a.dng", stored, **tags))
    assert raw.linear_planes() == pytest.approx(levels, abs=4e-3)
    assert raw.notes == ()


def test_floating_point_keeps_shadows_negatives_and_highlights(tmp_path):
    levels = (2.0 ** RNG(0).uniform(-24, 0, (48, 72))).astype("f4")
    levels[0, :2] = -1e-4, 6
    raw = read_raw(write_dng(tmp_path / "a.dng", levels, BlackLevel=None, WhiteLevel=None))
    write_raw(tmp_path / "b.dng", raw)
    for own in raw, read_raw(tmp_path / "b.dng"):
        assert own.linear() == pytest.approx(levels, rel=1e-6, abs=0)
        assert own.ceilings == pytest.approx(6)


def test_24_bits_come_back_from_a_dng_that_converters_can_read(tmp_path):
    raw = Raw(scene(24) | 1, CFA.parse("RGGB"), 168, 2**24 - 1)
    write_raw(tmp_path / "a.dng", raw)
    back = read_raw(tmp_path / "a.dng")
    assert np.array_equal(back.codes, raw.codes) and back.info() | {"camera": ""} == raw.info()
    assert tifffile.imread(tmp_path / "a.dng").dtype == np.float32
    with pytest.raises(L3Error, match=r"Use \.dng or \.npy"):
        write_raw(tmp_path / "a.png", raw)
