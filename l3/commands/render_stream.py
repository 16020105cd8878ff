"""`l3 render MODEL - -o -`: a filter for a stream of frames without headers."""

import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from threading import current_thread, main_thread
from typing import IO, Any

import click
import numpy as np

from l3.commands.options import gathered
from l3.errors import L3Error, about
from l3.images import DEPTHS
from l3.io.overrides import Overrides
from l3.io.packings import COMPRESSED, find_packing, usual_packing
from l3.io.stored import StoredFrame
from l3.models.base import Model
from l3.pipeline.stream_layout import YUV, Statistics, row_stride
from l3.pipeline.video import VideoRenderer
from l3.raw import Raw, check_size
from l3.runtime.native import PACKINGS, PIXEL_FORMATS
from l3.specs import Input
from l3.util.arrays import Array
from l3.util.files import frame_writer, is_standard_input
from l3.util.notes import note

_ADAPTATION = 0.25  # the part of the way to a frame's own grey-world balance that the next one goes
_TAKEN = {
    "size",
    "packing",
    "stride",
    "bits",
    "cfa",
    "black_level",
    "white_level",
    "white_balance",
    "companding",
    "embedded_rows",
    "xyz_to_camera",
}

stream_options = gathered(
    "video",
    {
        "pixel_format": (
            "--pixel-format",
            click.Choice(list(PIXEL_FORMATS)),
            None,
            "What a stream (RAW is -) gives.  [default: rgb24]",
        ),
        "yuv": (
            "--yuv",
            click.Choice(YUV),
            None,
            "The matrix and range of a stream's YUV.  [default: bt709]",
        ),
        "sensor_gain": (
            "--sensor-gain",
            float,
            "FACTOR",
            "With --finish: a tuned camera's noise follows it.",
        ),
        "infrared": (
            "--infrared",
            Path,
            "FILE",
            "With --finish: write an RGB-IR stream's infrared as uint16.",
        ),
    },
)


def render_stream(
    model: Model, output: Path, video: dict[str, Any], each: dict[str, Any], overrides: dict[str, Any]
) -> None:
    """Render the frames of standard input to `output`, or to standard output if that is `-`.

    The last three are keywords of `VideoRenderer`, of its `render`, and of `read_raw`.
    """
    if output.suffix.lower() in DEPTHS:
        raise L3Error(
            f"{output}: a stream gives frames without headers. Give -o -, or a name like frames.rgb."
        )
    piped, infrared = str(output) == "-", video.pop("infrared", None)
    if piped and sys.stdout.isatty():
        raise L3Error("standard output is a terminal. Pipe the frames into a program, or give -o FILE.")
    if infrared and infrared.resolve() == output.resolve():
        raise L3Error(f"{infrared}: is named for two outputs. Give --infrared a file of its own.")
    for path in filter(is_standard_input, filter(None, [output, infrared])):
        raise L3Error(f"{path}: is also the input and would be overwritten. Choose another output.")
    if "sensor_gain" in video:
        each = each | {"sensor": (0, video.pop("sensor_gain"))}
    with ExitStack() as stack:
        stack.enter_context(_stopping_in_order())
        stack.enter_context(suppress(BrokenPipeError))  # the reader has seen enough
        paths = [None if piped else output, *filter(None, [infrared])]
        writers = [stack.enter_context(frame_writer(path)) for path in paths]
        for images in _filter(model, video, each, dict(overrides), bool(infrared)):
            for write, image in zip(writers, images, strict=True):
                write(image.data)


@contextmanager
def _stopping_in_order() -> Iterator[None]:
    """Let a request to end close the output, as Ctrl-C does."""
    with ExitStack() as stack:
        for number in (getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)):
            if signal.getsignal(number) == signal.SIG_DFL and current_thread() is main_thread():
                signal.signal(number, lambda number, _: sys.exit(128 + number))
                stack.callback(signal.signal, number, signal.SIG_DFL)
        yield


def _filter(*arguments: Any) -> Iterator[list[Array]]:
    with about("standard input"):
        yield from _images(*arguments)


def _images(
    model: Model, video: dict[str, Any], each: dict[str, Any], given: dict[str, Any], infrared: bool
) -> Iterator[list[Array]]:
    if "size" not in given:
        raise L3Error(
            "a stream has no header. Give --size WxH, and --bits, --cfa and --packing as they apply."
        )
    if unused := set(given) - _TAKEN:
        raise L3Error(f"a stream takes no --{min(unused).replace('_', '-')}. Leave that out.")
    if "yuv" in video and video.get("pixel_format") not in ("nv12", "yuyv422"):
        raise L3Error("--yuv applies only to YUV. Give --pixel-format nv12 or yuyv422, or leave --yuv out.")
    width, height = given.pop("size")
    name = given.pop("packing", usual_packing(given.get("bits")))
    check_size(height, width)
    packing = find_packing(name, given.get("bits"))
    stride = row_stride(width, name, given.pop("stride", None))
    finished, adapting = bool(video["finish"]), False
    if str(given.get("white_balance")).lower() in ("grey-world", "gray-world"):
        adapting = not finished  # a camera balances by itself
        del given["white_balance"]
    in_place = {"packing": name, "stride": stride} if name in PACKINGS else {}
    planes = [np.empty((height, width), np.uint16)] * infrared
    renderer: VideoRenderer | None = None
    settled, (before, after) = False, given.pop("embedded_rows", (0, 0))
    for stored in _frames(sys.stdin.buffer, before + height + after, stride):
        rows = stored[before : before + height]
        if not settled:
            codes = packing.unpack(rows, width)
            settled, raw = bool(codes.any()), _meaning(codes, name, model.defaults, given, finished)
            black = round(raw.blacks.item(0))
            balance = None if raw.neutral is None else 1 / np.array(raw.neutral)
            sensor: dict[str, Any] = {
                "cfa": raw.cfa,
                "expansion": raw.linearisation,
                "xyz_to_camera": raw.xyz_to_camera,
            }
            renderer = renderer or VideoRenderer(model, (width, height), **(video | sensor | in_place))
            each = each | {"black_level": black, "white_level": raw.white_level, "statistics": adapting}
            each["infrared"], render = next(iter(planes), None), renderer.render
        frame = rows if in_place else packing.unpack(rows, width).astype(np.uint16, copy=False)
        if adapting and balance is None:
            balance = _grey_world(render(frame, **each)[1], black, None)
        image, statistics = render(frame, white_balance=balance, **each)
        balance = _grey_world(statistics, black, balance)
        yield [image, *planes]


def _meaning(
    codes: Array, packing: str, defaults: Input | None, given: dict[str, Any], finished: bool
) -> Raw:
    """The first frame that is not blank settles what a stream's codes mean, as a file would."""
    largest = 2 ** find_packing(packing, given.get("bits")).bits - 1
    if defaults and not codes.any():
        codes = np.full_like(codes, min(defaults.black_level, largest, 2 ** given.get("bits", 24) - 1))
    stored = StoredFrame(codes, largest, fill_words=packing == COMPRESSED)
    raw = Overrides(defaults, **given).apply(stored, finding_clip=not finished)  # a device looks for none
    for text in raw.notes:
        note(text, "standard input")
    if np.ptp(raw.blacks):
        raise L3Error("a stream takes one black level. Give their mean.")
    return raw


def _frames(source: IO[bytes], height: int, stride: int) -> Iterator[Array]:
    count, frame_bytes = 0, height * stride
    while data := source.read(frame_bytes):
        if len(data) < frame_bytes:
            raise L3Error(
                f"is cut short {len(data)} bytes into frame {count + 1}, which takes {frame_bytes}. "
                "Check --size, --packing and --stride."
            )
        yield np.frombuffer(data, np.uint8).reshape(height, stride)
        count += 1
    if not count:
        raise L3Error("holds no frame. Check the program that feeds it.")


def _grey_world(statistics: Statistics | None, black: int, gains: Array | None) -> Array | None:
    """The next frame's white balance. A frame without light, or without statistics, leaves it as it is."""
    if statistics is None or (means := statistics.sums / statistics.counts - black).min() <= 0:
        return gains
    wanted: Array = means.max() / means
    return wanted if gains is None else gains + (wanted - gains) * _ADAPTATION
