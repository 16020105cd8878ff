"""The exported plugin in real pipelines, under sanitizers."""

import io
import itertools
import os
import re
import shlex

import numpy as np
import pytest
from click.testing import CliRunner
from device_tools import TINY, call
from PIL import Image
from random_filters import FILTERS, random_filter
from random_tables import SHAPES, random_codes, random_model
from temporal_filters import shaken_codes, untrained
from tuned_cameras import KNEES, tuned, video
from video_reference import levelled, pixels

import l3
from l3.cli import main
from l3.colour import decode_srgb
from l3.export import export
from l3.video import Finish, VideoRenderer

ORDERS = "rggb", "grbg", "gbrg", "bggr"


@pytest.fixture(scope="module")
def model():
    return l3.load("bayer-srgb-fast")


@pytest.fixture(scope="module")
def environment(model, tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin")
    call("gst-launch-1.0", "--version")
    export(model, "gstreamer", folder, probe=TINY)
    sanitize = "-fsanitize=address,undefined -fno-sanitize-recover=all"
    call("make", f"CFLAGS=-O0 -Wall -Wextra -Werror -DL3_PORTABLE_ONLY {sanitize}", cwd=folder)
    return os.environ | {
        "GST_PLUGIN_PATH": str(folder),
        "GST_REGISTRY": str(folder / "registry.bin"),
        "LD_PRELOAD": call("cc", "-print-file-name=libasan.so").strip(),
        "ASAN_OPTIONS": "detect_leaks=0",  # GLib never frees its types
        "G_SLICE": "always-malloc",
    }


@pytest.fixture
def launch(environment, tmp_path):
    """Runs a pipeline into a file, and gives its bytes; or its messages if it is to fail."""

    def launch(pipeline, *, fails=False):
        words = shlex.split(pipeline if "filesink" in pipeline else f"{pipeline} ! filesink location=out")
        # gst-launch 1.22 prints an error that comes before its main loop has started, and then hangs.
        command = "timeout", "10" if fails else "120", "gst-launch-1.0", "-q", *words
        text = call(*command, cwd=tmp_path, env=environment, status=None if fails else 0)
        assert not re.search("CRITICAL|Sanitizer|runtime error", text)
        return text if fails else (tmp_path / "out").read_bytes()

    return launch


@pytest.fixture
def source(tmp_path):
    """The start of a pipeline that plays frames of codes, with GStreamer's rows of whole 4 bytes."""

    def source(frames, caps, name="in", stride=0):
        rows = np.ascontiguousarray(frames).view(np.uint8)
        rows = np.pad(
            rows,
            [(0, 0), (0, 0), (0, stride - rows.shape[2] if stride else -rows.shape[2] % 4)],
            constant_values=255,
        )
        rows.tofile(tmp_path / name)
        size = f"width={frames.shape[2]},height={frames.shape[1]},framerate=30/1"
        return f"filesrc location={name} blocksize={rows[0].size} ! {caps},{size}"

    return source


def noise(*shape):
    return np.random.default_rng(0).integers(0, 256, shape, np.uint8)


@pytest.mark.parametrize(
    ("number", "format", "pixel_format"),
    [(0, "RGBA", "rgba"), (1, "BGRx", "bgra"), (2, "RGB", "rgb24"), (3, "NV12", "nv12")],
)
def test_every_order_and_format_at_a_width_that_needs_padding(
    model, launch, source, number, format, pixel_format
):
    frames = noise(2, 135, 37)
    start = source(frames, f"video/x-bayer,format={ORDERS[number]}")
    images = np.frombuffer(
        launch(f"{start} ! l3demosaic threads={number + 1} ! video/x-raw,format={format}"), np.uint8
    )
    for codes, image in zip(frames, images.reshape(2, -1), strict=True):
        wanted = pixels(model.integers.render(codes, origin=divmod(number, 2), dtype="srgb8"), pixel_format)
        if format == "NV12":
            rows = image.reshape(-1, 40)
            assert rows[:135, :37].tobytes() + rows[136:, :38].tobytes() == wanted
        else:
            assert image.reshape(135, -1)[:, : len(wanted) // 135].tobytes() == wanted


def test_it_reads_a_frame_as_bayer2rgb_does(launch):
    colour = "videotestsrc num-buffers=1 pattern=solid-color foreground-color=0xffc85a1e"
    start = f"{colour} ! video/x-bayer,format=gbrg,width=22,height=8"
    ours, theirs = (
        launch(f"{start} ! {element} ! video/x-raw,format=RGBA") for element in ("l3demosaic", "bayer2rgb")
    )
    assert ours == theirs == bytes([200, 90, 30, 255]) * 22 * 8


def test_the_size_and_order_may_change_in_mid_stream(model, launch, source):
    small, large = noise(1, 8, 10), noise(1, 140, 50)
    first, second = (
        source(small, "video/x-bayer,format=rggb", "a"),
        source(large, "video/x-bayer,format=bggr", "b"),
    )
    images = launch(
        f"concat name=c ! l3demosaic ! video/x-raw,format=RGBA ! filesink location=out append=true "
        f"{first} ! c. {second} ! c."
    )
    wanted = (
        model.integers.render(codes[0], origin=(at, at), dtype="srgb8")
        for at, codes in enumerate([small, large])
    )
    assert images == b"".join(pixels(srgb, "rgba") for srgb in wanted)


@pytest.mark.parametrize("neural", [False, True])
def test_grey_frames_serve_another_tile_with_its_own_levels(launch, source, neural, tmp_path):
    shape = "x-trans+smoothing"
    other = random_filter(**FILTERS[shape], bits=14) if neural else random_model(**SHAPES[shape])
    export(other, "bin", tmp_path, probe=TINY)
    codes = random_codes(other.input, 130, 24).clip(0, 16383) >> 2
    element = "l3demosaic table=table.bin black-level=50 white-level=4095 red-gain=1.5"
    caps = "video/x-raw,format=YUY2,colorimetry=bt601"
    image = launch(f"{source(codes[None], 'video/x-raw,format=GRAY16_LE')} ! {element} ! {caps}")
    gains = np.where(other.input.cfa.indices(6, 6) == 0, 98304, 65536)
    assert image == pixels(
        other.integers.render(levelled(codes, other.input, 50, 4095, gains), dtype="srgb8"),
        "yuyv422",
        "bt601",
    )


def test_grey_world_and_exposure(launch, source, tmp_path):
    export(l3.load("bayer"), "bin", tmp_path, probe=TINY)
    start = source(np.tile(np.uint16([[264, 564], [564, 464]]), (2, 8, 8)), "video/x-bayer,format=rggb12le")
    light = []
    for stops in (0, 1):
        image = launch(
            f"{start} ! l3demosaic table=table.bin grey-world=true exposure={stops} ! video/x-raw,format=RGB"
        )
        image = np.frombuffer(image, np.uint8)
        assert np.ptp(image) <= 3
        light.append(decode_srgb(image / 255).mean())
    assert light[1] / light[0] == pytest.approx(2, rel=0.03)


def test_what_does_not_suit_is_an_error(launch, source, tmp_path):
    export(random_model(tile="RG/WB", bits=8), "bin", tmp_path, name="rgbw", probe=TINY)
    export(random_model(), "bin", tmp_path, name="deep", probe=TINY)
    start = source(noise(1, 8, 8), "identity sleep-time=100000 ! video/x-bayer,format=rggb")
    for pipeline, message in [
        (f"{start} ! l3demosaic table=rgbw.bin", "another tile"),
        (f"{start} ! l3demosaic table=deep.bin", "the table takes 12"),
        (f"{start} ! l3demosaic table=deep.json", "not an L3 table"),
        (f"{start} ! l3demosaic table=missing.bin", "missing.bin"),
        (f"{start} ! l3demosaic finish=true", "linear colours"),
        (f"{start} ! l3demosaic longest-time=100", "Set sensor-time"),
        (f"{start} ! l3demosaic black-level=255", "out of range"),
        (f"{start.replace('height=8', 'height=9')} ! l3demosaic", "too short"),
        (f"{start.replace('height=8', 'height=1')} ! l3demosaic", "smaller than"),
    ]:
        assert message in launch(pipeline, fails=True)


@pytest.mark.parametrize(
    ("properties", "finish", "each"),
    [
        ("threads=1", Finish(), {}),
        ("threads=3 sensor-gain=4 kelvin=3500 denoise=2", Finish(kelvin=3500, denoise=2), {"sensor": (0, 4)}),
        (
            "gain=3 exposure=-0.3 red-gain=1.7 saturation=1.2 sharpen=2 tone-map=0.3 skip=curve+shading",
            Finish(gain=3, stops=-0.3, saturation=1.2, sharpen=2, tone_map=0.3, skip=["curve", "shading"]),
            {"gains": (1.7, 1, 1)},
        ),
    ],
)
def test_a_finished_stream_has_the_bytes_of_python(launch, source, properties, finish, each, tmp_path):
    small = random_filter(patch=4, width=3, wide=True, passes=1)
    model = tuned(small, l3.CFA.parse("GBRG"), companding=KNEES, white_level=KNEES.linear_white)
    export(model, "bin", tmp_path, probe=TINY)
    frames, renderer = video(132, 60), VideoRenderer(model, (60, 132), pixel_format="nv12", finish=finish)
    element = f"l3demosaic table=table.bin finish=true {properties}"
    images = launch(
        f"{source(frames, 'video/x-bayer,format=gbrg12le')} ! {element} ! video/x-raw,format=NV12"
    )
    assert images == b"".join(renderer.render(frame, **each)[0].tobytes() for frame in frames)


@pytest.mark.parametrize(
    ("stride", "tail", "properties"),
    [(32, 0, ""), (32, 6, ""), (28, 0, ""), (64, 0, ""), (40, 64, "stride=40")],
)
def test_rows_of_14_pixels_may_have_any_stride(model, launch, stride, tail, properties, tmp_path):
    """GStreamer's own is 32 bytes. A driver's may be longer, and a buffer may end in spare bytes."""
    (codes,), rows = noise(1, 8, 14), np.zeros((8, stride // 2), np.uint16)
    rows[:, :14] = codes
    (tmp_path / "in").write_bytes(rows.tobytes() + bytes(tail))
    start = "filesrc location=in ! video/x-bayer,format=rggb10le,width=14,height=8,framerate=30/1"
    image = launch(f"{start} ! l3demosaic white-level=255 {properties} ! video/x-raw,format=RGBA")
    assert image == pixels(model.integers.render(codes, dtype="srgb8"), "rgba")


@pytest.mark.parametrize("between", ["", "videoconvert !"])
def test_a_jpeg_has_the_colours_of_the_frame(launch, between):
    colour = "videotestsrc num-buffers=1 pattern=solid-color foreground-color=0xffff5a1e"
    jpeg = launch(f"{colour} ! video/x-bayer,format=gbrg,width=32,height=16 ! l3demosaic ! {between} jpegenc")
    assert Image.open(io.BytesIO(jpeg)).getpixel((8, 8)) == pytest.approx((255, 90, 30), abs=2)


def test_it_offers_only_what_it_makes(environment, launch):
    start = "videotestsrc num-buffers=1 ! video/x-bayer,format=gbrg,width=32,height=16 ! l3demosaic"
    for caps in "NV12,colorimetry=bt2020", "NV12,chroma-site=mpeg2", "RGB,colorimetry=2:1:7:1":
        assert "could not link" in launch(f"{start} ! video/x-raw,format={caps}", fails=True)
    agreed = call(
        "gst-launch-1.0", "-v", *f"{start} ! video/x-raw,format=NV12 ! fakesink".split(), env=environment
    )
    assert "colorimetry=(string)2:3:7:1" in agreed and "chroma-site=(string)jpeg" in agreed
    assert "WARNING" not in agreed
    insisting = f"{start} ! video/x-raw,format=NV12,colorimetry=bt601 ! fakesink"
    assert "Ask for colorimetry=2:4:7:1" in call("gst-launch-1.0", *insisting.split(), env=environment)


def test_it_asks_for_the_exposures_that_the_camera_does(environment, source, tmp_path):
    export(model := tuned(l3.load("bayer")), "bin", tmp_path, probe=TINY)
    finish = Finish(sensor_range=((1e-4, 1), (0.03, 8)), sensor_delay=1, mains_hz=50)
    renderer, exposures, frames = VideoRenderer(model, (30, 24), finish=finish), [(0.002, 1)] * 2, []
    for number in range(8):  # a dim scene, and a sensor that follows a frame late
        frames.append(np.uint16(64 + (video(24, 30)[0] % 97 + 50) * np.prod(exposures[number]) * 200))
        renderer.render(frames[-1], sensor=exposures[number])
        exposures.append(renderer.steering.request)
    sensor = "sensor-time=2000 shortest-time=100 longest-time=30000 most-gain=8 sensor-delay=1 mains-hz=50"
    start = source(np.array(frames), "video/x-bayer,format=rggb12le")
    words = f"{start} ! l3demosaic table=table.bin finish=true {sensor} ! fakesink".split()
    text = call("gst-launch-1.0", "-mv", *words, cwd=tmp_path, env=environment)
    asked = np.array(re.findall(r"l3-exposure, time=\(int\)(\d+), gain=\(double\)([\d.]+)", text), float)
    changes = [request for request, _ in itertools.groupby(exposures[2:])]
    assert asked * [1e-6, 1] == pytest.approx(np.array(changes)) and np.prod(changes[-1]) > 0.01
    assert f"requested-time = {asked[-1, 0]:.0f}" in text


@pytest.mark.parametrize("finish", [False, True])
def test_a_temporal_filter_gives_the_bytes_of_l3_render(launch, source, finish, tmp_path):
    export(model := untrained("RGGB", True), "bin", tmp_path, probe=TINY)
    model.save(path := tmp_path / "video.l3")
    frames, element = (
        shaken_codes(model.input, (132, 28)),
        f"l3demosaic table=table.bin threads=2 finish={finish}",
    )
    images = launch(f"{source(frames, 'video/x-bayer,format=rggb16le')} ! {element} ! video/x-raw,format=RGB")
    words = ["render", str(path), "-", "--size", "28x132", "--pixel-format", "rgb24", *["--finish"] * finish]
    assert images == CliRunner().invoke(main, [*words, "-o", "-"], input=frames.tobytes()).stdout_bytes
