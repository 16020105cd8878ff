from dataclasses import replace

import imagecodecs
import numpy as np
import pytest
import rawpy
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from l3 import CFA, L3Error
from l3.colour import XYZ_TO_SRGB
from l3.io import libraw
from l3.io.overrides import Overrides
from l3.io.raw_files import list_raws, read_raw, write_raw
from l3.io.white_level import with_true_white
from l3.levelling import codes_for
from l3.raw import Raw
from l3.specs import Input

BAYER = CFA.parse("RGGB")
X_TRANS = "GGRGGB/GGBGGR/BRGRBG/GGBGGR/GGRGGB/RBGBRG"
MODEL = Input(BAYER, 64, 4095, (0.5, 1.0, 0.7))


def picture(bits=12, shape=(48, 72)):
    ramp = np.add.outer(np.linspace(0, 0.3, shape[0]), np.linspace(0.05, 0.6, shape[1]))
    return ((ramp + 0.01 * np.random.default_rng(0).random(shape)) * 2**bits).astype(np.uint16)


def read_libraw(path):
    return Overrides().apply(libraw.read_libraw(path))


def described(tile):
    cfa = CFA.parse(tile)
    count = len(cfa.channels)
    return Raw(
        picture(),
        cfa,
        np.array([[60, 61], [62, 63]]),
        4000,
        neutral=tuple(np.linspace(1, 0.5, count)),
        xyz_to_camera=np.eye(count, 3) + 0.125 if count > 1 else None,
        orientation=6,
        pixel_aspect=1.5,
    )


def foreign_dng(path, codes, tile, **tags):
    cfa = CFA.parse(tile)
    pattern = ["RGBCMYW".index(name) for row in cfa.tile for name in row]
    tags = {
        "Make": ("s", "Maker"),
        "Model": ("s", "One"),
        "DNGVersion": ("B", (1, 4, 0, 0)),
        "CFARepeatPatternDim": ("H", cfa.shape),
        "CFAPattern": ("B", pattern),
        "WhiteLevel": ("H", (4095,)),
    } | tags
    extra = [
        (tifffile.TIFF.TAGS[name], form, len(value), value, True) for name, (form, value) in tags.items()
    ]
    tifffile.imwrite(path, codes, photometric=32803, extratags=extra, metadata=None, subfiletype=0)
    return path


@pytest.mark.parametrize(
    "tile", ["RGGB", "W", X_TRANS, "RG/WB", "GM/YC", "R G / IR B", "RGB", "ABCD/EFGH/IJKL/MNOP"]
)
def test_dng_keeps_everything_for_every_tile(tile, tmp_path):
    raw = described(tile)
    write_raw(tmp_path / "a.dng", raw)
    back = read_raw(tmp_path / "a.dng")
    assert np.array_equal(back.codes, raw.codes)
    assert (back.cfa, back.white_level, back.orientation, back.pixel_aspect) == (raw.cfa, 4000, 6, 1.5)
    assert np.array_equal(back.blacks, raw.blacks)
    if tile != "W":
        assert back.neutral == pytest.approx(raw.neutral)
        assert np.allclose(back.xyz_to_camera, raw.xyz_to_camera)


@pytest.mark.parametrize("tile", ["RGGB", "GRBG", "GBRG", "BGGR", X_TRANS, "GM/YC", "W"])
def test_libraw_opens_our_dng(tile, tmp_path):
    raw = described(tile)
    write_raw(tmp_path / "a.dng", raw)
    back = read_libraw(tmp_path / "a.dng")
    assert np.array_equal(back.codes, raw.codes)
    assert (back.cfa, back.white_level, back.orientation) == (raw.cfa, 4000, 6)
    assert back.neutral == pytest.approx(raw.neutral, rel=1e-4)
    if tile != "W":
        assert np.allclose(back.xyz_to_camera, raw.xyz_to_camera, atol=2e-3)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_libraw_reports_each_orientation(orientation, tmp_path):
    write_raw(tmp_path / "a.dng", replace(described("RGGB"), orientation=orientation))
    assert read_libraw(tmp_path / "a.dng").orientation == orientation


@pytest.mark.parametrize("tile", ["GRBG", X_TRANS, "RRGG/RRGG/GGBB/GGBB", "RG/WB"])
@pytest.mark.parametrize("margin", [(0, 0), (3, 5), (2, 4)])
def test_margins_keep_tile_and_black_level_on_their_pixels(tile, margin, tmp_path):
    cfa, blacks = CFA.parse(tile), np.array([[100, 110], [120, 130]])
    signals = {"R": 400, "G": 800, "B": 1200, "W": 1600}
    active = np.array([signals[name] for name in cfa.channels])[cfa.indices(48, 72)] + np.tile(
        blacks, (24, 36)
    )
    path = foreign_dng(
        tmp_path / "a.dng",
        np.pad(active, [(margin[0], 2), (margin[1], 2)]).astype(np.uint16),
        tile,
        ActiveArea=("H", (*margin, margin[0] + 48, margin[1] + 72)),
        BlackLevelRepeatDim=("H", (2, 2)),
        BlackLevel=("H", blacks.ravel().tolist()),
    )
    raw = read_raw(path)
    height, width = raw.codes.shape
    expected = np.array([signals[name] for name in raw.cfa.channels])[raw.cfa.indices(height, width)]
    assert np.array_equal(raw.codes - np.tile(raw.blacks, (24, 36))[:height, :width], expected)


@pytest.mark.parametrize("name", ["a.npy", "a.pgm", "a.png", "a.tif", "A.NPY", "ü b.dng"])
def test_bare_codes_come_back_unchanged_with_the_models_levels(name, tmp_path):
    write_raw(tmp_path / name, Raw(picture(), BAYER, 64, 4095))
    raw = read_raw(tmp_path / name, defaults=MODEL)
    assert np.array_equal(raw.codes, picture())
    assert codes_for(raw, MODEL)[0] is raw.codes


@pytest.mark.parametrize(
    "header", [b"P5 72 48 4095\n", b"P5\n# 1 2\n72 48\n#x\n4095\n", b"P5\r\n72 48\r\n4095\r\n"]
)
def test_pgm_codes_are_not_stretched(header, tmp_path):
    (tmp_path / "a.pgm").write_bytes(header + picture().astype(">u2").tobytes())
    raw = read_raw(tmp_path / "a.pgm", cfa="RGGB")
    assert np.array_equal(raw.codes, picture())
    assert raw.white_level == 4095


@pytest.mark.parametrize("form", ["<f4", ">u2", "<i8"])
def test_npy_of_any_number_type_and_order(form, tmp_path):
    np.save(tmp_path / "a.npy", np.asfortranarray(picture().astype(form))[..., None])
    assert np.array_equal(read_raw(tmp_path / "a.npy", defaults=MODEL).codes, picture())


def test_mipi_bytes_follow_the_standard(tmp_path):
    (tmp_path / "a.raw").write_bytes(bytes([0x01, 0x02, 0x03, 0xFF, 0b11_10_01_00]))
    codes = read_raw(tmp_path / "a.raw", size=(4, 1), packing="mipi10", cfa="W").codes
    assert codes.tolist() == [[4, 9, 14, 1023]]
    (tmp_path / "a.raw").write_bytes(bytes([0xAB, 0x12, 0x3C]))
    assert read_raw(tmp_path / "a.raw", size=(2, 1), packing="mipi12", cfa="W").codes.tolist() == [
        [0xABC, 0x123]
    ]


@given(bits=st.integers(8, 16), big=st.booleans(), padding=st.integers(0, 9), offset=st.integers(0, 5))
def test_dumps_of_any_depth_order_and_stride(tmp_path_factory, bits, big, padding, offset):
    codes, path = picture(bits), tmp_path_factory.getbasetemp() / "dump.raw"
    rows = codes.astype(">u2" if big else "<u2").view(np.uint8)
    path.write_bytes(bytes(offset) + np.pad(rows, [(0, 0), (0, padding)]).tobytes())
    layout = {"packing": "u16be" if big else "u16le", "stride": 144 + padding, "offset": offset}
    raw = read_raw(path, size=(72, 48), bits=bits, cfa="RGGB", **layout)
    assert np.array_equal(raw.codes, codes)
    assert raw.white_level == 2**bits - 1


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({}, "no header.*--size"),
        ({"size": (72, 50)}, "has 6912 bytes.*take 7200"),
        ({"size": (72, 46)}, "--offset 288 .*--size 72x48"),
        ({"size": (70, 48)}, "--stride 144"),
        ({"size": (96, 48)}, "--packing mipi12"),
        ({"size": (72, 48), "stride": 100}, "more than --stride"),
        ({"size": (72, 48), "bits": 12}, "--cfa"),
        ({"size": (72, 48), "cfa": "RGGB"}, "--bits"),
        ({"size": (72, 48), "cfa": "RGGB", "bits": 10}, "far above the white level"),
        ({"size": (72, 48), "cfa": "RGGB", "bits": 12, "packing": "u16be"}, "--packing u16le"),
        ({"size": (72, 48), "defaults": MODEL, "black_level": 5000}, "not possible"),
        ({"size": (72, 48), "defaults": MODEL, "black_level": (1, 2)}, "2 black levels"),
        ({"size": (72, 48), "defaults": MODEL, "white_balance": (1, 0, 1)}, "white balance"),
        ({"size": (90_000, 90_000)}, "limit of 500 megapixels"),
    ],
)
def test_a_wrong_description_is_refused(options, reason, tmp_path):
    picture().tofile(tmp_path / "a.raw")
    with pytest.raises(L3Error, match=f"a.raw: .*{reason}"):
        read_raw(tmp_path / "a.raw", **options)


def test_an_unstated_byte_order_is_not_misread(tmp_path):
    picture(16).astype(">u2").tofile(tmp_path / "a.raw")
    with pytest.raises(L3Error, match="--packing u16be"):
        read_raw(tmp_path / "a.raw", size=(72, 48), bits=16, cfa="RGGB")


def test_files_that_are_no_mosaics_are_refused(tmp_path):
    Image.fromarray(np.full((8, 8, 3), (9, 99, 199), np.uint8)).save(tmp_path / "colour.png")
    Image.fromarray(np.full((8, 8), 200, np.uint8)).save(tmp_path / "shallow.png")
    np.save(tmp_path / "unit.npy", picture() / 4095)
    np.save(tmp_path / "cube.npy", np.zeros((8, 8, 3)))
    np.save(tmp_path / "objects.npy", np.array([[{}]]))
    tifffile.imwrite(tmp_path / "stack.tif", np.stack([picture()] * 2), photometric="minisblack")
    (tmp_path / "huge.pgm").write_bytes(b"P5 90000 90000 255\n")
    (tmp_path / "empty.nef").touch()
    with (tmp_path / "huge.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<u2", "fortran_order": False, "shape": (10**5,) * 2}
        )
    reasons = {"colour": "colour picture", "shallow": "--bits", "unit": "fractions", "cube": "H×W"}
    reasons |= {"objects": "H×W", "stack": "2 pages", "huge": "limit", "empty": "is empty"}
    for path in tmp_path.iterdir():
        with pytest.raises(L3Error, match=f"{path.name}: .*{reasons[path.stem]}"):
            read_raw(path, defaults=MODEL)


@pytest.mark.parametrize("suffix", [".dng", ".npy", ".pgm", ".png", ".tif"])
@pytest.mark.parametrize("share", [0.01, 0.6])
def test_a_file_cut_short_is_refused(suffix, share, tmp_path, capfd):
    path = tmp_path / f"a{suffix}"
    write_raw(path, Raw(picture(), BAYER, 64, 4095))
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(L3Error, match=path.name):
        read_raw(path, defaults=MODEL)
    assert capfd.readouterr().err == ""


def test_every_piece_of_metadata_can_be_overridden(tmp_path):
    write_raw(tmp_path / "a.dng", described("RGGB"))
    raw = read_raw(
        tmp_path / "a.dng",
        cfa="BGGR",
        black_level=(1, 2, 3),
        white_level=3900,
        white_balance=(2, 1, 4),
        xyz_to_camera=XYZ_TO_SRGB.ravel(),
        orientation=3,
        pixel_aspect=1,
    )
    assert (str(raw.cfa), raw.white_level, raw.orientation, raw.pixel_aspect) == ("BG/GR", 3900, 3, 1)
    assert raw.blacks.tolist() == [[3, 2], [2, 1]]
    assert raw.neutral == (0.5, 1, 0.25)
    assert np.array_equal(raw.xyz_to_camera, XYZ_TO_SRGB)


def test_a_pile_of_codes_below_the_nominal_white_is_the_true_white():
    codes = np.random.default_rng(0).uniform(0, 4400, (200, 200)).astype(np.uint16)
    assert with_true_white(Raw(codes.clip(0, 3692), BAYER, 128, 4095)).white_level == 3692
    assert with_true_white(Raw(codes * 5 // 6, BAYER, 128, 4095)).white_level == 4095
    chart = np.where(codes > 2000, 3500, 1000).astype(np.uint16)
    assert with_true_white(Raw(chart, BAYER, 128, 4095)).white_level == 4095


def test_pictures_beside_raw_files_are_not_listed(tmp_path):
    for name in "a.DNG", "a.png", "a.jpg", "b.png", "._a.dng", "notes.txt":
        (tmp_path / name).write_bytes(imagecodecs.png_encode(picture()))
    assert [path.name for path in list_raws(tmp_path)] == ["a.DNG", "b.png"]


@pytest.mark.parametrize(
    ("name", "tile", "black", "white"),
    [
        ("RAW_CANON_G1.CRW", "GM/YC", 31, 1023),
        ("CRW_0304.CRW", "RG/GB", 32, 1023),
        ("P003911.KDC", "GR/BG", 0, 510),
        ("colorchart.dng", "RG/GB", 2056, 15000),
        ("raspberrypi.dng", "BG/GR", 60, 1023),
    ],
)
def test_samples_have_their_published_facts(data, name, tile, black, white):
    raw = read_raw(data / "raw" / name)
    assert (str(raw.cfa), raw.black_level, raw.white_level) == (tile, black, white)
    assert (raw.pixel_aspect != 1) == name.startswith("P003911")
    with rawpy.imread(str(data / "raw" / name)) as file:
        names = np.array(list(file.color_desc.decode()))[file.raw_colors_visible[:6, :6]]
    assert np.array_equal(np.array(raw.cfa.channels)[raw.cfa.indices(6, 6)], names)


def test_sample_traps(data):
    with pytest.raises(L3Error, match="not a mosaic"):
        read_raw(data / "raw" / "Nikon_uncompressed.nef")
    for path in (data / "raw" / "headerless").iterdir():
        with pytest.raises(L3Error, match="--size"):
            read_raw(path, defaults=MODEL)
    codes = read_raw(
        data / "raw/headerless/test00000.raw", size=(1920, 1080), packing="mipi10", cfa="BGGR"
    ).codes
    assert (codes.min(), codes.max()) == (48, 695)


def test_a_camera_that_records_no_balance_gets_a_grey_page(data):
    raw = read_raw(data / "raw" / "P003911.KDC")
    page = (raw.linear() / np.take(raw.neutral, raw.cfa.indices(*raw.codes.shape)))[-200:-100, 200:400]
    sites = [page[y::2, x::2].mean() for y, x in np.ndindex(2, 2)]
    assert max(sites) < 1.1 * min(sites)
