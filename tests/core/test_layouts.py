"""Codes that stand oddly in their words, rows and planes; and the levels of FITS."""

import numpy as np
import pytest
from raw_samples import SIZE, fits_unit, scene

from l3 import L3Error, read_frames, read_raw

DUMP = {"size": SIZE, "cfa": "RGGB", "black_level": 64}
RNG = np.random.default_rng


def dump(folder, data, name="a.raw"):
    (folder / name).write_bytes(data if isinstance(data, bytes) else data.tobytes())
    return folder / name


@pytest.mark.parametrize("levels", [{"white_level": 1023}, {"bits": 10}])
def test_a_few_stray_codes_are_clipped_with_a_note_and_many_are_refused(levels, tmp_path):
    codes = scene(10)
    codes[20, 5:60:20] = 1050, 4000, 65535
    raw = read_raw(dump(tmp_path, codes), **DUMP, **levels)
    assert np.array_equal(raw.codes, codes.clip(0, 1023))
    assert "3 codes" in raw.notes[0]
    with pytest.raises(L3Error, match="far above"):
        read_raw(dump(tmp_path, scene(11)), **DUMP, **levels)


@pytest.mark.parametrize(("before", "after"), [(0, 1), (2, 0), (1, 3)])
@pytest.mark.parametrize("count", [1, 3])
def test_embedded_rows_are_pointed_out_and_left_out(before, after, count, tmp_path):
    data = RNG(0).integers(0, 65536, (count, before + 48 + after, 72), "u2")
    data[:, before : before + 48] = scene()
    path = dump(tmp_path, data)
    for size in SIZE, (72, 48 + before + after):
        with pytest.raises(L3Error, match=f"--embedded-rows {before},{after}"):
            read_raw(path, **DUMP | {"size": size}, bits=12, frame=0)
    np.save(tmp_path / "a.npy", data)
    for own in path, tmp_path / "a.npy":
        frames = read_frames(own, **DUMP, bits=12, embedded_rows=(before, after))
        assert np.array_equal([raw.codes for raw in frames], [scene()] * count)


@pytest.mark.parametrize("bits", [10, 12])
@pytest.mark.parametrize("top", [16, 14])
def test_jetsons_words_repeat_their_high_bits(bits, top, tmp_path):
    codes = scene(bits)
    raw = read_raw(dump(tmp_path, codes << top - bits | codes >> 2 * bits - top), **DUMP, bits=bits)
    assert raw.linear() == pytest.approx((codes - 64.0) / (2**bits - 65), abs=0.3 / 2**bits)
    assert f"high bits of {top}" in raw.notes[0]


@pytest.mark.parametrize(
    ("word", "steps"),
    [
        (0 | 100 << 2 | 70 << 11 | 5 << 18 | 127 << 25, np.array([41, 100, 106, 169]) * 16),
        (0 | 400 << 2 | 60 << 11 | 64 << 18 | 0 << 25, (np.array([404, 404, 400, 336]) - 160) * 32),
        (1 | 10 << 2 | 64 << 11 | 3 << 18 | 20 << 25, np.array([3, 10, 10, 20]) * 64),
        (2 | 470 << 2 | 100 << 11 | 90 << 18 | 10 << 25, np.array([474, 470, 484, 394]) * 128),
        (
            3 | (5 | 7 << 4 | 24 << 8) << 2 | (15 | 15 << 4 | 120 << 8) << 17,
            [37 * 256, 39 * 256, 63487, 63487],
        ),
    ],
)
def test_each_mode_of_pisp_comp1(word, steps, tmp_path):
    path = dump(tmp_path, np.array([word, 1 | 64 << 11], "<u4"))
    codes = read_raw(path, size=(8, 1), packing="pisp_comp1", cfa="W").codes[0]
    assert codes[::2].tolist() == np.add(steps, 2048).tolist()
    assert codes[1::2].tolist() == [2048] * 4


def test_a_compressed_frame_is_named_and_takes_the_sensors_levels(tmp_path):
    steps = (scene(9).astype(int) // 4 + 20).reshape(48, -1, 4, 2).transpose(2, 0, 1, 3)
    middle = np.minimum(steps[1], steps[2]) << 2 | steps[2] - steps[1] + 64 << 11
    ends = [steps[outer] - (steps[inner] - 64).clip(0) for outer, inner in ((0, 1), (3, 2))]
    path = dump(tmp_path, (2 | middle | ends[0] << 18 | ends[1] << 25).astype("<u4"))
    for bits in 8, 10, 16:
        with pytest.raises(L3Error, match="--packing pisp_comp1"):
            read_raw(path, **DUMP, bits=bits)
    raw = read_raw(path, **DUMP, bits=10, packing="pisp_comp1")
    assert np.array_equal(raw.codes, (scene(9) // 4 + 20) * 128 + 2048)
    assert (raw.black_level, raw.white_level) == (4096, 65472)


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (0, 1, 3, 2)], ids=["RGGB", "RGBG"])
@pytest.mark.parametrize("axis", [0, -1])
def test_four_planes_are_one_mosaic(order, axis, tmp_path):
    planes = np.stack([scene()[site // 2 :: 2, site % 2 :: 2] for site in order], axis)
    np.save(tmp_path / "a.npy", planes)
    np.save(tmp_path / "b.npy", [planes] * 2)
    if axis == 0:
        with pytest.raises(L3Error, match="--size 72x48"):
            read_raw(tmp_path / "a.npy", cfa="RGGB", bits=12)
    one = read_raw(tmp_path / "a.npy", cfa="RGGB", bits=12, size=SIZE if axis == 0 else None)
    raws = [one, *read_frames(tmp_path / "b.npy", cfa="RGGB", bits=12)]
    assert np.array_equal([raw.codes for raw in raws], [scene()] * 3)


def fits(folder, values, options=None, **cards):
    cards = {"BAYERPAT": "RGGB", "ROWORDER": "TOP-DOWN"} | cards
    data = fits_unit(values, **{key: value for key, value in cards.items() if value is not None})
    return read_raw(dump(folder, data, "a.fits"), **options or {})


@pytest.mark.parametrize("star", [0, 2.5, 300])
@pytest.mark.parametrize("unit", [1, 65535])
def test_calibrated_fits_keeps_its_negative_values_and_its_stars(star, unit, tmp_path):
    levels = RNG(0).normal(8e-5, 4e-4, (48, 72))
    levels[5, 5] = star
    raw = fits(tmp_path, (levels * unit).astype("f4"))
    assert raw.linear() == pytest.approx(levels, rel=1e-6)
    assert raw.ceilings == pytest.approx(max(star, 1))


def test_fits_states_black_for_each_colour_or_for_all(tmp_path):
    offsets = {f"OFFSET_{site}": 100 + site for site in range(4)}
    assert fits(tmp_path, scene(), **offsets).blacks.tolist() == [[100, 101], [102, 103]]
    assert fits(tmp_path, scene(), BAYERPAT="BGGR", **offsets).blacks.tolist() == [[103, 102], [101, 100]]
    for cards in {"PEDESTAL": -100}, {"BLKLEVEL": 100.0}:
        raw = fits(tmp_path, scene(), {"bits": 12}, **cards)
        assert (raw.black_level, raw.white_level, raw.notes) == (100, 4095, ())
    assert fits(tmp_path, scene(), {"black_level": 7}, **offsets).black_level == 7
    assert fits(tmp_path, scene(6), **offsets).black_level == 0  # its dark was subtracted


def test_fits_of_20_bits_and_fits_without_a_tile(tmp_path):
    raw = fits(tmp_path, scene(20).astype("i4"))
    assert np.array_equal(raw.codes, scene(20)) and raw.white_level == 2**20 - 1
    assert fits(tmp_path, scene(20).astype("i4") << 11).linear() == pytest.approx(scene(20) / 2**20)
    grey = scene(tile=np.ones((2, 2), int))
    assert str(fits(tmp_path, grey, BAYERPAT=None).cfa) == "W"
    with pytest.raises(L3Error, match="--cfa"):
        fits(tmp_path, scene(), BAYERPAT=None)
