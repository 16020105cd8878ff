import struct
import zlib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from random_tables import SHAPES, SMOOTHED, random_codes, random_integers, random_table

import l3
from l3 import L3Error, runtime
from l3.colour import encode_srgb, to_linear_srgb
from l3.runtime.native import OpenTable
from l3.table.blob import to_blob
from l3.table.quantise import quantise


@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_path_gives_the_bits_of_the_reference(shape, bits):
    integers = random_integers(**SHAPES[shape], weight_bits=bits)
    codes = random_codes(integers.input, 15, 403)
    for dtype, origin in [("uint16", (0, 0)), ("float32", (1, 5)), ("srgb8", (-2, 3))]:
        wanted = integers.render(codes, dtype=dtype, origin=origin)
        for path in runtime.paths():
            image = runtime.render(integers, codes, dtype=dtype, origin=origin, path=path)
            assert image.dtype == wanted.dtype and np.array_equal(image, wanted), (dtype, path)


@given(st.sampled_from(["bayer", "x-trans", "1x3", "3x3", *SMOOTHED]), *[st.integers(0, 9)] * 4)
def test_any_frame_from_one_tile_up(shape, rows, columns, y, x):
    integers = random_integers(**SHAPES[shape] | {"bands": 1})
    height, width = integers.geometry.cfa.shape
    codes = random_codes(integers.input, height + rows, width + columns)
    for path in runtime.paths():
        image = runtime.render(integers, codes, origin=(y, x), path=path)
        assert np.array_equal(image, integers.render(codes, origin=(y, x)))


@pytest.mark.parametrize("shape", ["x-trans", "x-trans+smoothing", "rgbw+smoothing"])
def test_threads_and_tall_frames_change_nothing(monkeypatch, shape):
    integers = random_integers(**SHAPES[shape])
    codes = random_codes(integers.input, 401, 40)
    wanted = integers.render(codes, origin=(1, 0))
    assert np.array_equal(runtime.render(integers, codes, origin=(1, 0)), wanted)
    monkeypatch.setattr(runtime, "_BAND_PIXELS", 1)
    for threads in (1, 2, 3, 64):
        assert np.array_equal(runtime.render(integers, codes, origin=(1, 0), threads=threads), wanted)


@pytest.mark.parametrize("name", ["bayer", "rgbw"])
def test_a_sensors_table_streams_full_hd_in_a_megabyte(name):
    integers = l3.load(name).integers
    assert all(runtime.scratch_bytes(integers, 1920, path=path) <= 1_000_000 for path in runtime.paths())


def test_a_crop_with_its_origin_matches_the_whole_frame():
    integers = random_integers(**SHAPES["3x3"])
    codes = random_codes(integers.input, 40, 50)
    crop = runtime.render(integers, codes[7:, 11:], origin=(7, 11))
    assert np.array_equal(crop[3:, 3:], runtime.render(integers, codes)[10:, 14:])


def test_any_integer_array_is_taken_at_its_value():
    integers = random_integers(**SHAPES["signed"])
    codes = np.random.default_rng(0).integers(-200, 500, (20, 30))
    unsigned = codes.clip(0)
    views = [codes.astype(">i2"), codes * 1000, unsigned.astype(np.uint16) * 128, unsigned.astype(np.uint8)]
    views += [
        codes,
        np.asfortranarray(codes, np.int16),
        codes.astype(np.int16)[::-1],
        codes.astype(np.int16)[::2, ::3],
    ]
    for view in views:
        assert np.array_equal(runtime.render(integers, view), integers.render(view))


def test_uint16_is_the_float_result_saturated():
    table, input, output = random_table()
    integers = quantise(table, input, replace(output, offset=0.25, scale=65535 / 1.1))
    codes = random_codes(input, 20, 200)
    image = runtime.render(integers, codes)
    assert np.median(np.abs(image - table.render(input.normalise(codes)))) < 2e-5
    wanted = np.rint((image + 0.25) * 65535 / 1.1)
    assert wanted.max() > 65535
    assert np.array_equal(runtime.render(integers, codes, dtype="uint16"), wanted.clip(0, 65535))


@pytest.mark.parametrize("space", ["xyz", "linear-srgb", "srgb", "camera"])
def test_the_srgb_stage_is_within_a_level_of_the_standard(space):
    table, input, output = random_table()
    output = replace(output, space=space, offset=0.1, scale=50000.0)
    integers, codes = quantise(table, input, output), random_codes(input, 20, 400)
    wanted = 255 * encode_srgb(to_linear_srgb(runtime.render(integers, codes), output)).clip(0, 1)
    for path in runtime.paths():
        image = runtime.render(integers, codes, dtype="srgb8", path=path)
        assert np.abs(image - wanted).max() < 1 and np.array_equal(
            image, integers.render(codes, dtype="srgb8")
        )


@pytest.mark.parametrize(
    ("codes", "options", "message"),
    [
        (np.zeros((1, 9), int), {}, "at least one tile"),
        (np.zeros((0, 0), int), {}, "at least one tile"),
        (np.zeros((4, 4)), {}, "integer codes"),
        (np.zeros((4, 4, 3), int), {}, "integer codes"),
        (np.zeros((4, 4), int), {"dtype": "int8"}, "uint16"),
        (np.zeros((4, 4), int), {"path": "sse"}, "portable"),
        (np.zeros((4, 4), int), {"threads": 0}, "1 or more"),
    ],
)
def test_bad_arguments_are_refused(codes, options, message):
    with pytest.raises(L3Error, match=message):
        runtime.render(random_integers(), codes, **options)


def test_a_blob_has_the_documented_head_and_says_what_is_wrong_with_it():
    blob = to_blob(random_integers())
    assert struct.unpack_from("<4s3I5i", blob) == (
        b"L3TB",
        1,
        len(blob),
        zlib.crc32(blob[16:]),
        2,
        2,
        8,
        2,
        3,
    )
    OpenTable(blob + b"\xff" * 100)
    for damaged, message in [
        (blob[:-1], "too short"),
        (blob[:20], "too short"),
        (b"P5" + blob[2:], "not an L3 table"),
        (blob[:4] + b"\x04" + blob[5:], "another version"),
        (blob[:-1] + bytes([blob[-1] ^ 1]), "damaged"),
    ]:
        with pytest.raises(L3Error, match=message):
            OpenTable(damaged)
