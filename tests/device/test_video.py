"""Packed input, levels, statistics and pixel formats, from Python and from `l3 render -`."""

import numpy as np
import pytest
from click.testing import CliRunner
from device_tools import call
from random_tables import SHAPES, random_codes, random_model
from video_reference import BITS, SHARES, levelled, packed, pixels, ycbcr

import l3
from l3 import L3Error, runtime
from l3.cli import main
from l3.pipeline.stream_layout import YUV
from l3.runtime.native import PIXEL_FORMATS
from l3.video import VideoRenderer


@pytest.fixture(scope="module")
def model():
    return random_model(bands=2, passes=2)


def test_the_reference_packs_as_the_standards_draw_it():
    """From V4L2's pages on its packed Bayer formats, and GenICam's pixel format naming convention."""
    for packing, codes, wanted in [
        ("mipi10", [0x3FC, 0x001, 0x002, 0x203], "ff 00 00 80 e4"),
        ("mipi12", [0xABC, 0x123], "ab 12 3c"),
        ("mipi14", [0x3FC0, 0x3F, 0, 0x21], "ff 00 00 00 c0 0f 84"),
        ("10p", [0x3FF, 0, 0x3FF, 0x001], "ff 03 f0 7f 00"),
        ("12p", [0xABC, 0x123], "bc 3a 12"),
        ("12packed", [0xABC, 0x123], "ab 3c 12"),
    ]:
        assert packed(np.array([codes]), packing).tobytes().hex(" ") == wanted, packing


@pytest.mark.parametrize("yuv", YUV)
def test_the_reference_yuv_is_that_of_the_standard(yuv):
    steps = np.arange(0, 256, 5)
    colours = np.stack(np.meshgrid(steps, steps, steps), axis=-1).reshape(-1, 1, 3)
    luma, chroma = ycbcr(colours.repeat(2, axis=1), yuv, rows=1)
    (red, blue), (r, g, b) = SHARES[yuv[:5]], colours[:, 0].T / 255
    y = red * r + (1 - red - blue) * g + blue * b
    floor, height, swing = (0, 255, 255) if yuv.endswith("full") else (16, 219, 224)
    assert np.abs(luma[:, 0] - floor - height * y).max() < 0.52
    differences = np.column_stack([(b - y) / (1 - blue), (r - y) / (1 - red)]) / 2
    assert np.abs(chroma[:, 0] - 128.0 - swing * differences).max() < 0.52


@pytest.mark.parametrize("packing", BITS)
def test_packed_rows_of_any_width_and_stride_give_the_image_of_their_codes(packing):
    model = random_model(bits=(bits := min(BITS[packing], 16)), patch=4)
    for width in (2, 3, 5, 130, 259):
        codes = np.random.default_rng(width).integers(0, 2**bits, (4, width))
        rows = np.pad(packed(codes, packing), [(0, 0), (0, 8)], constant_values=255)
        video = VideoRenderer(model, (width, 4), packing=packing, stride=rows.shape[1], pixel_format="uint16")
        assert video.render(rows.tobytes()[:-8])[0].tobytes() == model.render(codes, dtype="uint16").tobytes()


@pytest.mark.parametrize("pixel_format", [name for name in PIXEL_FORMATS if name != "uint16"])
def test_every_pixel_format_order_and_thread_count_equals_the_reference(model, pixel_format, monkeypatch):
    monkeypatch.setattr(runtime, "_BAND_PIXELS", 1)
    for number, cfa in enumerate(["RGGB", "GRBG", "GBRG", "BGGR"]):
        codes = random_codes(model.input, 70 + number % 2, 300 - number // 2)
        srgb = model.integers.render(codes, origin=divmod(number, 2), dtype="srgb8")
        options = {"cfa": cfa, "pixel_format": pixel_format, "yuv": YUV[number], "threads": number + 1}
        image, _ = VideoRenderer(model, codes.shape[::-1], **options).render(codes)
        assert image.tobytes() == pixels(srgb, pixel_format, YUV[number])


@pytest.mark.parametrize(
    ("pixel_format", "error"), [("nv12", 3), ("yuyv422", 3), ("rgb565le", 8), ("bgra", 0)]
)
def test_ffmpeg_reads_the_colours_back(pixel_format, error, tmp_path):
    model, codes = l3.load("bayer-srgb-fast"), np.tile(np.uint8([[200, 90], [90, 30]]), (8, 8))
    image, _ = VideoRenderer(model, (16, 16), packing="u8", pixel_format=pixel_format).render(codes)
    image.tofile(tmp_path / "in")
    source = "-f", "rawvideo", "-s", "16x16", "-pix_fmt", pixel_format, "-i", tmp_path / "in"
    call(
        "ffmpeg",
        *source,
        "-vf",
        "scale=in_color_matrix=bt709",
        "-f",
        "rawvideo",
        "-pix_fmt",
        "rgb24",
        tmp_path / "out",
    )
    assert np.abs(np.fromfile(tmp_path / "out", np.uint8).reshape(-1, 3) - [200, 90, 30]).max() <= error


def test_levels_and_balance_match_those_of_a_raw_frame():
    model, gains = random_model(classes=1, features=0), (1.9, 1, 1.4)
    codes = np.random.default_rng(0).integers(40, 1024, (20, 30)).astype(np.uint16)
    raw = l3.Raw(codes, l3.CFA.parse("GBRG"), 60, 1023, neutral=tuple(1 / gain for gain in gains))
    video = VideoRenderer(model, (30, 20), cfa="GBRG", pixel_format="uint16")
    image, _ = video.render(codes, black_level=60, white_level=1023, white_balance=gains)
    assert (
        np.abs(image.view("<u2") - model.render(raw, dtype="uint16").ravel().astype(int)).max() < 40
    )  # of 65535
    assert video.render(codes)[0].tobytes() != image.tobytes()


def test_companded_codes_are_expanded_before_the_levels(model):
    expansion, codes = np.arange(200) ** 2, np.random.default_rng(0).integers(0, 256, (8, 20), np.uint8)
    video = VideoRenderer(model, (20, 8), packing="u8", expansion=expansion, pixel_format="uint16")
    linear = levelled(expansion[codes.clip(max=199)], model.input, 9, 199**2, np.full((2, 2), 65536))
    image, _ = video.render(codes, black_level=9, white_level=199**2)
    assert image.tobytes() == model.render(linear, dtype="uint16").tobytes()


def test_statistics_count_each_pixel_once(monkeypatch):
    monkeypatch.setattr(runtime, "_BAND_PIXELS", 1)
    model = random_model(**SHAPES["x-trans+smoothing"] | {"passes": 2})
    codes, cfa = random_codes(model.input, 131, 41), model.input.cfa.shifted((1, 2))
    _, found = VideoRenderer(model, (41, 131), cfa=cfa, threads=3).render(
        codes, black_level=7, statistics=True
    )
    channels = cfa.indices(131, 41).ravel()
    assert found.sums.tolist() == np.bincount(channels, codes.ravel()).tolist()
    assert found.counts.tolist() == np.bincount(channels).tolist()
    assert found.bin_width == 2**14 // 256
    assert (
        found.histogram.tolist() == np.bincount((codes.ravel() // 64).clip(max=255), minlength=256).tolist()
    )


@pytest.mark.parametrize(
    ("options", "frame", "message"),
    [
        ({}, {"frame": bytes(71)}, "has 71 bytes"),
        ({"packing": "10p"}, {}, "within a byte"),
        ({"stride": 11}, {}, "11 bytes apart"),
        ({"cfa": "RGWB"}, {}, "no shift"),
        ({"pixel_format": "nv21"}, {}, "nv12"),
        ({}, {"black_level": 5000}, "not possible"),
        ({}, {"white_balance": (1, 2)}, "each of R, G, B"),
    ],
)
def test_bad_video_is_refused(model, options, frame, message):
    with pytest.raises(L3Error, match=message):
        VideoRenderer(model, (6, 6), **options).render(**{"frame": bytes(72)} | frame)


def stream(data, *flags, model="bayer-srgb-fast", status=0):
    result = CliRunner().invoke(
        main, ["render", model, "-", *map(str, flags)], input=data, catch_exceptions=False
    )
    assert result.exit_code == status, result.stderr
    return result


@pytest.mark.parametrize("packing", ["mipi12", "u16be"])
def test_the_command_filters_a_stream(packing, tmp_path):
    model, frames = l3.load("bayer"), np.random.default_rng(0).integers(0, 4096, (3, 6, 10))
    data = b"".join(
        (packed(codes, packing) if packing in BITS else codes.astype(">u2")).tobytes() for codes in frames
    )
    images = [pixels(model.integers.render(codes, origin=(1, 1), dtype="srgb8"), "nv12") for codes in frames]
    flags = "--size", "10x6", "--packing", packing, "--cfa", "BGGR", "--pixel-format", "nv12", "-o"
    assert stream(data, *flags, "-", model="bayer").stdout_bytes == b"".join(images)
    stream(data, *flags, tmp_path / "all.nv12", model="bayer")
    assert (tmp_path / "all.nv12").read_bytes() == b"".join(images)
    cut = stream(data[:-1], *flags, "-", model="bayer", status=2)
    assert cut.stdout_bytes == b"".join(images[:2]) and "into frame 3" in cut.stderr


def test_a_stream_needs_one_model(tmp_path):
    l3.Lights.of(dict.fromkeys(("A", "D65"), l3.load("bayer"))).save(lights := tmp_path / "lights.l3")
    data, flags = np.full(16, 500, "<u2").tobytes(), ("--size", "4x4", "-o", "-")
    assert "Give --cfa" in stream(data, *flags, model="auto", status=2).stderr
    assert "Give --light" in stream(data, *flags, model=str(lights), status=2).stderr
    assert len(stream(data, *flags, "--light", "A", model=str(lights)).stdout_bytes) == 4 * 4 * 3


def test_a_stream_follows_a_change_of_light_under_grey_world():
    lights = [[[200, 100], [100, 50]]] * 2 + [[[60, 100], [100, 150]]] * 20
    data = np.tile(np.uint8(lights), (1, 4, 4)).tobytes()
    result = stream(data, "--size", "8x8", "--bits", 8, "--white-balance", "grey-world", "-o", "-")
    casts = np.ptp(np.frombuffer(result.stdout_bytes, np.uint8).reshape(22, -1), axis=1)
    assert casts[0] <= 1 and casts[2] > 100 and casts[-1] <= 3


@pytest.mark.parametrize(
    ("data", "flags", "message"),
    [
        (bytes(32), "", "--size"),
        (b"", "--size 4x4", "no frame"),
        (b"\xfe" * 32, "--size 4x4", "far above"),
        (bytes(20), "--size 4x4 --packing mipi10", "own levels"),
        (bytes(32), "--size 4x4 --orientation 6", "no --orientation"),
        (bytes(32), "--size 4x4 --yuv bt601", "--pixel-format nv12"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_a_bad_stream_is_refused(data, flags, message):
    assert message in stream(data, *flags.split(), "-o", "-", status=2).stderr
