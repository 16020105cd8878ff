import json
import struct
from dataclasses import replace

import imagecodecs
import numpy as np
import pytest
import rawpy
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from raw_samples import BAYER, DAYLIGHT, QUAD, TUNGSTEN, fractions, gain_map, opcode_list, scene, write_dng

from l3 import CFA, L3Error, Raw, read_frames, read_raw, write_raw
from l3.companding import Companding
from l3.specs import Noise

both_tiles = pytest.mark.parametrize("tile", [BAYER, QUAD], ids=["bayer", "quad"])
LIGHT_A = {"AsShotNeutral": None, "AsShotWhiteXY": fractions((0.4476, 0.4074))}
TWO_LIGHTS = {"ColorMatrix2": fractions(TUNGSTEN), "CalibrationIlluminant2": ("H", (17,))}
ENCODINGS = [
    {},
    {"byteorder": ">", "rowsperstrip": 7},
    {"compression": "zlib", "predictor": 2, "tile": (16, 32)},
    {"compression": "jpeg", "compressionargs": {"lossless": True, "bitspersample": 12}, "bitspersample": 12},
    {"compression": 52546, "compressionargs": {"lossless": True, "effort": 1}},
]
OPTIONAL_TAGS = {
    "Orientation": st.integers(0, 9).map(lambda number: ("H", (number,))),
    "WhiteLevel": st.sampled_from([None, ("I", (1023,)), ("H", (4000,))]),
    "BlackLevel": st.sampled_from([None, fractions([63.5])]),
    "BlackLevelDeltaH": st.just(fractions(np.linspace(-4, 8, 72))),
    "AsShotNeutral": st.sampled_from([None, fractions((0, 0, 0)), fractions((1, 2.2, 1.5))]),
    "AsShotWhiteXY": st.tuples(st.floats(0.28, 0.46), st.floats(0.3, 0.42)).map(fractions),
    "ColorMatrix2": st.just(fractions(TUNGSTEN)),
    "CalibrationIlluminant1": st.sampled_from([0, 17, 21, 23]).map(lambda number: ("H", (number,))),
    "CalibrationIlluminant2": st.sampled_from([1, 17, 20]).map(lambda number: ("H", (number,))),
    "AnalogBalance": st.just(fractions((1.2, 1, 1.1))),
    "CameraCalibration1": st.just(fractions(np.diag((1.02, 1, 0.97)))),
    "DefaultScale": st.sampled_from([(1, 1), (1.5, 1), (0, 1)]).map(fractions),
    "DefaultCropSize": st.sampled_from([(60, 40), (600, 40)]).map(fractions),
    "LinearizationTable": st.just(("H", (np.arange(4096) ** 2 // 4096).tolist())),
    "NoiseProfile": st.just(("d", (2e-4, 1e-6))),
    "RowInterleaveFactor": st.just(("H", (3,))),
}


@settings(max_examples=40)
@given(
    st.fixed_dictionaries({}, optional=OPTIONAL_TAGS), st.sampled_from(ENCODINGS), st.sampled_from(ENCODINGS)
)
def test_neither_tile_nor_encoding_changes_the_reading(tmp_path_factory, tags, one, other):
    path = tmp_path_factory.getbasetemp() / "twin.dng"
    bayer, quad = (
        read_raw(write_dng(path, scene(), *twin, **tags)) for twin in ((BAYER, one), (QUAD, other))
    )
    assert (str(bayer.cfa), str(quad.cfa)) == ("RG/GB", "RRGG/RRGG/GGBB/GGBB")
    assert bayer.info() | {"cfa": None} == quad.info() | {"cfa": None}
    assert np.array_equal(bayer.codes, quad.codes)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_every_encoding_gives_the_codes_without_a_note(encoding, tmp_path):
    raw = read_raw(write_dng(tmp_path / "a.dng", scene(), BAYER, encoding))
    assert np.array_equal(raw.codes, scene())
    assert raw.notes == ()


def test_lossless_jpeg_tiles_of_two_components_as_adobe_writes_them(tmp_path):
    tiles = (
        scene(shape=(64, 64))[y : y + 32, x : x + 32].reshape(32, 16, 2).copy()
        for y in (0, 32)
        for x in (0, 32)
    )
    encoded = (imagecodecs.jpeg8_encode(tile, lossless=True, bitspersample=12) for tile in tiles)
    options = {"shape": (64, 64), "dtype": "u2", "tile": (32, 32), "compression": "jpeg"}
    for tile in BAYER, QUAD:
        encoded = list(encoded)
        raw = read_raw(write_dng(tmp_path / "a.dng", iter(encoded), tile, options))
        assert np.array_equal(raw.codes, scene(shape=(64, 64)))


def test_jpeg_that_only_libraw_decodes_has_the_same_reading(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise RuntimeError("not a JPEG")

    curve = ("H", (np.arange(4096) ** 2 // 4096).tolist())
    path = write_dng(tmp_path / "a.dng", scene(), BAYER, ENCODINGS[3], LinearizationTable=curve, **LIGHT_A)
    expected = read_raw(path)
    monkeypatch.setattr(tifffile.TiffPage, "asarray", refuse)
    assert read_raw(path).info() == expected.info()
    assert np.array_equal(read_raw(path).codes, expected.codes)


@pytest.mark.parametrize("name", ["colorchart.dng", "raspberrypi.dng"])
def test_real_files_with_packed_bits_agree_with_libraw(data, name):
    raw = read_raw(data / "raw" / name)
    with rawpy.imread(str(data / "raw" / name)) as file:
        assert np.array_equal(raw.codes, np.minimum(file.raw_image_visible, file.white_level))
        assert np.multiply(raw.neutral, file.camera_whitebalance[:3]) / file.camera_whitebalance[
            1
        ] == pytest.approx(1)


@both_tiles
def test_a_white_given_as_chromaticity_goes_through_the_matrix_of_its_light(tile, tmp_path):
    raw = read_raw(write_dng(tmp_path / "a.dng", scene(), tile, **LIGHT_A))
    assert raw.neutral == pytest.approx((0.708, 1, 0.388), abs=1e-3)
    assert np.allclose(raw.xyz_to_camera, DAYLIGHT)
    raw = read_raw(write_dng(tmp_path / "a.dng", scene(), tile, **LIGHT_A, **TWO_LIGHTS))
    expected = TUNGSTEN @ (0.4476, 0.4074, 0.145)
    assert raw.neutral == pytest.approx(expected / expected[1], abs=1e-3)


@both_tiles
@pytest.mark.parametrize("daylight", [1, 20, 21, 23])
def test_the_matrix_is_the_one_nearest_to_daylight_in_either_place(tile, daylight, tmp_path):
    first = {"CalibrationIlluminant1": ("H", (daylight,)), **TWO_LIGHTS}
    second = {"ColorMatrix1": fractions(TUNGSTEN), "CalibrationIlluminant1": ("H", (17,))}
    second |= {"ColorMatrix2": fractions(DAYLIGHT), "CalibrationIlluminant2": ("H", (daylight,))}
    for tags in first, second:
        assert np.allclose(
            read_raw(write_dng(tmp_path / "a.dng", scene(), tile, **tags)).xyz_to_camera, DAYLIGHT
        )


def test_analog_balance_and_camera_calibration_scale_the_matrix(tmp_path):
    tags = {"AnalogBalance": fractions((2, 1, 1)), "CameraCalibration1": fractions(np.diag((1, 1, 0.5)))}
    raw = read_raw(write_dng(tmp_path / "a.dng", scene(), **tags))
    assert np.allclose(raw.xyz_to_camera, DAYLIGHT * [[2], [1], [0.5]])
    raw = read_raw(write_dng(tmp_path / "a.dng", scene(), **tags, CameraCalibrationSignature=("s", "other")))
    assert np.allclose(raw.xyz_to_camera, DAYLIGHT * [[2], [1], [1]])


@both_tiles
@pytest.mark.parametrize(
    ("tags", "words", "option"),
    [
        ({"Orientation": ("H", (9,))}, "upright", {"orientation": 1}),
        ({"AsShotNeutral": None}, "daylight", {"white_balance": "grey-world"}),
        ({"DefaultScale": fractions((0, 0))}, "square", {"pixel_aspect": 1}),
        ({"WhiteLevel": ("I", (1023,))}, "clipped", {"white_level": 4095}),
        ({"ColorMatrix1": fractions((1, 2))}, "matrix", {"xyz_to_camera": DAYLIGHT}),
        ({"BlackLevel": None, "MaskedAreas": ("H", (0, 0, 2, 2))}, "masked", {"black_level": 64}),
    ],
)
def test_a_guess_has_a_note_until_an_option_settles_it(tile, tags, words, option, tmp_path):
    path = write_dng(tmp_path / "a.dng", scene(), tile, **tags)
    raw = read_raw(path)
    assert [words in note for note in raw.notes] == [True]
    assert (raw.orientation, raw.pixel_aspect) == (1, 1)
    assert np.array_equal(raw.codes, np.minimum(scene(), raw.white_level))
    settled = read_raw(path, **option)
    assert settled.notes == ()
    assert np.array_equal(settled.codes, scene())


def test_black_that_drifts_by_row_is_taken_off_each_row(tmp_path):
    drift = np.repeat([0, 40], 600)
    codes = np.full((1200, 48), 564, "u2") + drift[:, None].astype("u2")
    raw = read_raw(write_dng(tmp_path / "a.dng", codes, BlackLevelDeltaV=fractions(drift)))
    assert raw.black_level == 84
    assert (raw.codes == 584).all()


def test_interleaved_rows_and_columns_are_put_back(tmp_path):
    stored = scene()[np.r_[0:48:5, 1:48:5, 2:48:5, 3:48:5, 4:48:5]][:, np.r_[0:72:2, 1:72:2]]
    path = write_dng(
        tmp_path / "a.dng", stored, RowInterleaveFactor=("H", (5,)), ColumnInterleaveFactor=("H", (2,))
    )
    assert np.array_equal(read_raw(path).codes, scene())


@both_tiles
@pytest.mark.parametrize(("form", "white"), [("f4", None), ("f2", None), ("f4", 16383), ("u4", 2**20 - 1)])
def test_floats_and_wide_integers_keep_their_levels(tile, form, white, tmp_path):
    levels = scene() / 4096
    tags = {"BlackLevel": None, "WhiteLevel": white and ("I", (white,))}
    raw = read_raw(write_dng(tmp_path / "a.dng", (levels * (white or 1)).astype(form), tile, **tags))
    assert raw.is_wide
    assert raw.linear() == pytest.approx(levels, abs=3e-4 if form == "f2" else 1e-6)


def test_info_states_the_default_crop_and_the_noise(run, tmp_path):
    crop = {"DefaultCropOrigin": ("I", (8, 4)), "DefaultCropSize": ("I", (32, 40))}
    path = write_dng(
        tmp_path / "a.dng", scene(), **crop, NoiseProfile=("d", (1e-4, 4e-6, 2e-4, 4e-6, 3e-4, 4e-6))
    )
    facts = json.loads(run("info", path, "--json").stdout)
    assert (facts["height"], facts["width"]) == (48, 72)
    assert facts["crop"] == {"top": 4, "left": 8, "height": 40, "width": 32}
    assert facts["noise"] == pytest.approx({"shot": 2e-4, "read": 2e-3})


@both_tiles
def test_gain_maps_give_each_site_or_colour_its_own_gain(tile, tmp_path):
    y, x = np.indices((48, 72)) + 0.5
    slope = 1 + y / 48 + 2 * x / 72
    corners = np.array([[1, 3], [2, 4.0]])[..., None]
    by_site = opcode_list(
        *(gain_map(corners * (1 + row), (row, column), 2) for row, column in np.ndindex(2, 2))
    )
    shading = read_raw(write_dng(tmp_path / "a.dng", scene(), tile, OpcodeList2=by_site)).shading
    assert np.allclose(shading.gain(), slope * (1 + y.astype(int) % 2))
    assert np.array_equal(shading.gain(7, 20), shading.gain()[7:20])
    raw = read_raw(
        write_dng(tmp_path / "a.dng", scene(), tile, OpcodeList3=opcode_list(gain_map(corners * [1, 2, 3])))
    )
    assert np.allclose(raw.shading.gain(), slope * (1 + raw.cfa.indices(48, 72)))


def test_a_radial_vignette_is_shading_and_other_opcodes_get_a_note(tmp_path):
    opcodes = opcode_list((3, struct.pack(">7d", 1.5, 0, 0, 0, 0, 0.5, 0.5)), (1, bytes(68)))
    raw = read_raw(write_dng(tmp_path / "a.dng", scene(), OpcodeList3=opcodes))
    y, x = np.indices((48, 72)) + 0.5
    assert np.allclose(
        raw.shading.gain(), 1 + 1.5 * ((y - 24) ** 2 + (x - 36) ** 2) / (24**2 + 36**2), atol=1e-3
    )
    assert raw.notes == ("its DNG opcodes WarpRectilinear are not applied",)


def test_noise_crop_shading_and_companding_survive_writing(tmp_path):
    curve = Companding.parse("1024:1024,65535:4095")
    path = write_dng(
        tmp_path / "a.dng", scene(), OpcodeList2=opcode_list(gain_map(np.arange(1, 7).reshape(2, 3, 1)))
    )
    raw = Raw(
        curve.table()[scene()],
        CFA.parse("RGGB"),
        64,
        65535,
        camera="HDR",
        noise=Noise(1e-4, 2e-3),
        crop=(2, 4, 40, 60),
        shading=read_raw(path).shading,
        linearisation=curve.table(),
    )
    write_raw(path, raw)
    back = read_raw(path)
    assert back.info() == raw.info()
    assert np.array_equal(back.shading.gain(), raw.shading.gain())
    assert np.array_equal(back.codes, raw.codes)
    assert np.array_equal(tifffile.imread(path), scene())
    with rawpy.imread(str(path)) as file:
        assert np.array_equal(file.raw_image, raw.codes)
    write_raw(path, replace(raw, codes=raw.codes + 1))  # which the curve cannot hold
    assert np.array_equal(read_raw(path).codes, raw.codes + 1)


def test_a_dng_of_several_mosaics_is_a_sequence(tmp_path):
    for seed in range(2):
        path = write_dng(tmp_path / "a.dng", scene(seed=seed), options={"append": True})
    assert np.array_equal([raw.codes for raw in read_frames(path)], [scene(seed=0), scene(seed=1)])
    assert "holds 2 frames" in read_raw(path).notes[0]


@pytest.mark.parametrize(
    ("tag", "value", "reason"),
    [("Compression", 9, "compression JBIG_BW"), ("ImageWidth", 2**31, "limit of 500 megapixels")],
)
def test_a_sound_file_that_cannot_be_read_is_not_called_damaged(tag, value, reason, tmp_path):
    with tifffile.TiffFile(write_dng(tmp_path / "a.dng", scene()), mode="r+") as tiff:
        tiff.pages.first.tags[tag].overwrite(value)
    with pytest.raises(L3Error, match=reason) as error:
        read_raw(tmp_path / "a.dng")
    assert "damaged" not in str(error.value).rpartition("a.dng")[2]
