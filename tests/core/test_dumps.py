"""Packed dumps, FITS, SER, and files of several frames."""

import tracemalloc

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from raw_samples import SIZE, fits_unit, packed, scene, ser, write_dng

from l3 import CFA, L3Error, read_frames, read_raw
from l3.io.packings import PACKINGS
from l3.levelling import codes_for
from l3.specs import Input

MODEL = Input(CFA.parse("RGGB"), 64, 4095, (0.5, 1.0, 0.75))
EXTENSION = "XTENSION= 'IMAGE   '"


def saved(path, content):
    if isinstance(content, bytes):
        path.write_bytes(content)
    elif path.suffix == ".npy":
        np.save(path, content)
    else:
        content.tofile(path)
    return path


@pytest.mark.parametrize(
    ("packing", "data", "codes"),
    [
        ("12p", "BC3A12", [0xABC, 0x123]),
        ("12packed", "AB3C12", [0xABC, 0x123]),
        ("10packed", "FF1201", [0x3FE, 0x005]),
        ("10p", "01 08 30 C0 FF", [1, 2, 3, 1023]),
        ("12msb", "ABC123", [0xABC, 0x123]),
        ("10msb", "00 40 20 0F FF", [1, 2, 3, 1023]),
        ("mipi14", "01 02 03 FF 81 30 FC", [0x41, 0x82, 0xC3, 0x3FFF]),
    ],
)
def test_bytes_follow_the_standards(packing, data, codes, tmp_path):
    path = saved(tmp_path / "a.raw", bytes.fromhex(data))
    assert read_raw(path, size=(len(codes), 1), packing=packing, cfa="W").codes.tolist() == [codes]


@pytest.mark.parametrize("packing", [name for name in PACKINGS if name != "pisp_comp1"])
@pytest.mark.parametrize("name", ["a.raw", "a.npy"])
def test_every_packing_in_a_file_or_an_array_with_or_without_padding(packing, name, tmp_path):
    bits = min(PACKINGS[packing].bits, 24)
    rows = packed(scene(bits), packing).reshape(48, -1)
    padded = np.pad(rows, [(0, 0), (0, 5)])
    for data, options in (rows, {}), (rows.ravel(), {}), (padded, {"stride": padded.shape[1]}):
        raw = read_raw(
            saved(tmp_path / name, data), size=SIZE, packing=packing, bits=bits, cfa="RGGB", **options
        )
        assert np.array_equal(raw.codes, scene(bits))
        assert (raw.white_level, raw.notes) == (2**bits - 1, ())


@given(st.sampled_from(["10p", "12p", "14p"]), st.integers(1, 9), st.integers(1, 5))
def test_genicam_rows_may_end_inside_a_byte(tmp_path_factory, packing, width, height):
    codes = scene(int(packing[:2]), shape=(height, width))
    path = saved(tmp_path_factory.getbasetemp() / "ragged.raw", packed(codes, packing))
    assert np.array_equal(read_raw(path, size=(width, height), packing=packing, cfa="W").codes, codes)


def test_an_array_of_packed_bytes_gives_its_own_size_but_not_its_packing(tmp_path):
    path = saved(tmp_path / "a.npy", packed(scene(), "mipi12").reshape(48, -1))
    raw = read_raw(path, packing="mipi12", bits=12, defaults=MODEL)
    assert np.array_equal(raw.codes, scene())
    assert "72 pixels wide" in raw.notes[0]
    for options in {"bits": 12}, {"size": SIZE}:
        with pytest.raises(L3Error, match=r"--packing .*mipi12"):
            read_raw(path, defaults=MODEL, **options)


@pytest.mark.parametrize(
    ("packing", "listed"),
    [
        ("12p", "mipi12 or 12p or 12packed or 10packed or 12msb;"),
        ("10p", "mipi10 or 10p or 10msb;"),
        ("mipi14", "mipi14 or 14p or 14msb;"),
    ],
)
def test_a_size_that_fits_several_packings_lists_them_all(packing, listed, tmp_path):
    path = saved(tmp_path / "a.raw", packed(scene(PACKINGS[packing].bits), packing))
    with pytest.raises(L3Error, match=f"--packing {listed}"):
        read_raw(path, size=SIZE, defaults=MODEL)


@pytest.mark.parametrize(
    ("true", "given"),
    [
        ("12p", "mipi12"),
        ("12packed", "mipi12"),
        ("mipi12", "12p"),
        ("10p", "mipi10"),
        ("mipi14", "14p"),
        ("10msb", "10p"),
        ("12msb", "mipi12"),
        ("14p", "14msb"),
    ],
)
def test_the_wrong_one_of_them_gets_a_note_that_names_the_right_one(true, given, tmp_path):
    path = saved(tmp_path / "a.raw", packed(scene(PACKINGS[true].bits), true))
    assert f"Try --packing {true}" in read_raw(path, size=SIZE, packing=given, cfa="RGGB").notes[0]


def test_frames_are_told_from_padded_rows(tmp_path):
    path = saved(tmp_path / "a.raw", np.array([scene(seed=seed) for seed in range(3)]))
    with pytest.raises(L3Error, match=r"holds 3 frames.*--frame 0 to 2.*--stride 432"):
        read_raw(path, size=SIZE, defaults=MODEL)
    assert "holds 3 frames" in read_raw(path, size=SIZE, stride=432, defaults=MODEL).notes[0]
    saved(path, np.pad(scene(), [(0, 0), (0, 72)]))
    with pytest.raises(L3Error, match=r"padded rows. Give --stride 288"):
        read_frames(path, size=SIZE, defaults=MODEL)
    assert read_raw(path, size=SIZE, stride=288, defaults=MODEL).notes == ()


def test_a_guess_about_a_sequence_is_logged_once(tmp_path, caplog):
    path = saved(tmp_path / "a.raw", np.array([scene()] * 3))
    assert all("taken as 3 frames" in raw.notes[0] for raw in read_frames(path, size=SIZE, defaults=MODEL))
    assert len(caplog.records) == 1


def write_sequence(path, frames):
    """The file, and the options that read it."""
    if path.suffix == ".tif":
        tifffile.imwrite(path, frames, photometric="minisblack")
    else:
        header = b"P5 %d %d 4095\n" % frames.shape[:0:-1]
        content = {
            ".fits": lambda: fits_unit(frames),
            ".fit": lambda: fits_unit(None) + b"".join(fits_unit(frame, EXTENSION) for frame in frames),
            ".ser": lambda: ser(frames),
            ".pgm": lambda: b"".join(header + frame.astype(">u2").tobytes() for frame in frames),
        }
        saved(path, content.get(path.suffix, lambda: frames)())
    return {"defaults": MODEL, "size": frames.shape[:0:-1]}


every_sequence = pytest.mark.parametrize("suffix", [".raw", ".npy", ".fits", ".fit", ".ser", ".tif", ".pgm"])


@every_sequence
def test_one_frame_or_all_of_a_sequence(suffix, tmp_path):
    path, frames = tmp_path / f"a{suffix}", np.array([scene(seed=seed) for seed in range(3)])
    options = write_sequence(path, frames)
    assert np.array_equal([raw.codes for raw in read_frames(path, **options)], frames)
    assert np.array_equal([raw.codes for raw in read_frames(path, frame=1, **options)], frames[1:2])
    assert np.array_equal(read_raw(path, frame=2, **options).codes, frames[2])
    with pytest.raises(L3Error, match=r"no frame 3.*--frame 0 to 2"):
        read_raw(path, frame=3, **options)
    if suffix == ".ser":
        assert "holds 3 frames, and this is the first" in read_raw(path, **options).notes[0]
    else:
        with pytest.raises(L3Error, match=r"holds 3 .*--frame"):
            read_raw(path, **options)


@every_sequence
def test_a_sequence_ten_times_as_long_takes_no_more_memory(suffix, tmp_path):
    frame, peaks = scene(shape=(240, 320)), []
    for count in 2, 2, 20:  # the first run pays for imports
        options = write_sequence(tmp_path / f"a{suffix}", np.array([frame] * count))
        tracemalloc.start()
        assert sum(1 for _ in read_frames(tmp_path / f"a{suffix}", **options)) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 1.5 * frame.nbytes


@pytest.mark.parametrize("form", ["u1", "u2", "i2", "i4", "f4", "f8"])
def test_fits_of_every_number_type(form, tmp_path):
    codes = scene(8)
    raw = read_raw(saved(tmp_path / "a.fits", fits_unit(codes.astype(form), BAYERPAT="GRBG  ")), bits=8)
    assert np.array_equal(raw.codes, codes)
    assert str(raw.cfa) == "GR/BG"
    assert any("greens are not where" in note for note in raw.notes)


def test_fits_offsets_scale_and_blanks(tmp_path):
    stored = scene().astype("i2")
    stored[0, 0] = -1
    cards = {"BSCALE": 2.0, "BZERO": 100.0, "BLANK": -1, "BAYERPAT": "BGGR", "XBAYROFF": 1, "YBAYROFF": 3}
    raw = read_raw(saved(tmp_path / "a.fits", fits_unit(stored, **cards)))
    assert np.array_equal(raw.codes, np.where(stored < 0, 0, 2 * stored + 100))
    assert str(raw.cfa) == "RG/GB"
    assert any("undefined" in note for note in raw.notes)


@pytest.mark.parametrize(("pattern", "guessed"), [("RGGB", False), ("GBRG", True)])
def test_fits_stored_from_the_bottom_under_either_convention(pattern, guessed, tmp_path):
    path = saved(tmp_path / "a.fits", fits_unit(scene()[::-1], BAYERPAT=pattern, ROWORDER="BOTTOM-UP"))
    raw = read_raw(path, defaults=MODEL)
    assert np.array_equal(raw.codes, scene())
    assert (str(raw.cfa), bool(raw.notes)) == ("RG/GB", guessed)


@pytest.mark.parametrize(
    "content", [fits_unit(scene() * 16, BAYERPAT="RGGB"), ser([scene() * 16])], ids=["fits", "ser"]
)
def test_codes_in_the_high_bits_take_the_models_levels_scaled(content, tmp_path):
    raw = read_raw(saved(tmp_path / "a.bin", content), defaults=MODEL)
    assert (raw.black_level, raw.white_level) == (1024, 65520)
    assert np.array_equal(codes_for(raw, MODEL)[0], scene())
    assert any("high bits" in note for note in raw.notes)


@pytest.mark.parametrize("bits", [8, 12, 16])
@pytest.mark.parametrize("flag", [0, 1])
@pytest.mark.parametrize("order", ["<u2", ">u2"])
def test_ser_is_read_in_its_true_byte_order_whatever_its_flag_says(bits, flag, order, tmp_path):
    raw = read_raw(saved(tmp_path / "a.ser", ser([scene(bits)], 10, bits, flag, order)), black_level=0)
    assert np.array_equal(raw.codes, scene(bits))
    assert (str(raw.cfa), raw.white_level) == ("GB/RG", 2**bits - 1)
    assert any("byte order" in note for note in raw.notes) == (bits > 8 and flag != (order == ">u2"))


@pytest.mark.parametrize("promised", [0, 9])
def test_a_ser_capture_that_was_broken_off_gives_its_whole_frames(promised, tmp_path):
    frames = read_frames(saved(tmp_path / "a.ser", ser([scene()] * 3, count=promised)[:-500]), defaults=MODEL)
    assert len(frames) == 2
    assert frames[1].notes == (f"its header promises {promised} frames, and it holds 2",)


@pytest.mark.parametrize("option", [{"packing": "mipi12"}, {"stride": 585}, {"offset": 2880}])
@pytest.mark.parametrize("suffix", [".npy", ".fits", ".ser", ".tif", ".pgm", ".dng"])
def test_an_option_that_cannot_apply_is_refused(option, suffix, tmp_path):
    path = tmp_path / f"a{suffix}"
    write_dng(path, scene()) if suffix == ".dng" else write_sequence(path, scene()[None])
    with pytest.raises(L3Error, match=f"Leave --{next(iter(option))} out"):
        read_raw(path, defaults=MODEL, size=SIZE, **option)


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (fits_unit(None, NAXIS=2, NAXIS1=90_000, NAXIS2=90_000), "limit of 500 megapixels"),
        (b"SIMPLE  =" + b" " * 3_000_000, "limit of 36000"),
        (fits_unit(None) + fits_unit(scene(8).astype("u1"), "XTENSION= 'BINTABLE'"), "funpack"),
        (
            ser([scene()])[:26] + np.array([90_000, 90_000], "<i4").tobytes() + ser([scene()])[34:],
            "limit of 500",
        ),
        (ser([scene()], colour=100), "colour video"),
        (b"\x1f\x8b\x08" + bytes(99), "Unpack"),
    ],
    ids=range(6),
)
def test_limits_and_other_kinds_are_named_from_the_header(content, reason, tmp_path):
    with pytest.raises(L3Error, match=reason):
        read_raw(saved(tmp_path / "a.fits", content), defaults=MODEL)
