"""Options that describe a raw frame, for every command that reads one."""

import functools
import re
from collections.abc import Callable, Iterable
from typing import Any

import click

from l3.companding import Companding
from l3.io.packings import PACKINGS
from l3.raw import MAX_BITS
from l3.util.notes import note

_Command = Callable[..., None]


def gathered(
    keyword: str, options: dict[str, tuple[str, Any, str | None, str]]
) -> Callable[[_Command], _Command]:
    """A decorator that adds options and passes those that were given as one dictionary."""

    def decorate(function: _Command) -> _Command:
        @functools.wraps(function)
        def command(*arguments: Any, **values: Any) -> None:
            given = {
                name: value for name in options if (value := values.pop(f"{keyword}_{name}")) is not None
            }
            function(*arguments, **values, **{keyword: given})

        for name, (flag, kind, metavar, text) in reversed(options.items()):
            own_name = f"{keyword}_{name}"  # which no parameter of the command can have too
            click.option(flag, own_name, type=kind, metavar=metavar, help=text, default=None)(command)
        return command

    return decorate


def print_notes(notes: Iterable[str], subject: object = None) -> None:
    """Say what was guessed about a file, unless this command has said it. `read_raw` says its own notes."""
    for text in notes:
        note(text.rstrip("."), subject or "")


def parse_size(text: str) -> tuple[int, int]:
    """Read `1920x1080` as (width, height)."""
    match = re.fullmatch(r"\s*(\d+)\s*[xX×]\s*(\d+)\s*", text)
    if not match:
        raise ValueError(f"{text!r} is not a width and a height. Write it like 1920x1080.")
    return int(match[1]), int(match[2])


def parse_numbers(text: str) -> tuple[float, ...]:
    """Read numbers between commas or spaces."""
    try:
        return tuple(float(word) for word in re.split(r"[,;/\s]+", text.strip()))
    except ValueError:
        raise ValueError(f"{text!r} is not a list of numbers. Write it like 2.1,1,1.6.") from None


def _parse_rows(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"\s*(\d+)\s*,\s*(\d+)\s*", text)
    if not match:
        raise ValueError(f"{text!r} is not the rows before and after the picture. Write it like 2,0.")
    return int(match[1]), int(match[2])


def _parse_balance(text: str) -> str | tuple[float, ...]:
    return text if text[:1].isalpha() else parse_numbers(text)


# the keyword of `read_raw`: (flag, type, metavar, help)
_OPTIONS: dict[str, tuple[str, Any, str | None, str]] = {
    "size": ("--size", parse_size, "WxH", "Pixels of a headerless file."),
    "bits": ("--bits", click.IntRange(1, MAX_BITS), "N", "Bits of a code."),
    "packing": (
        "--packing",
        click.Choice(list(PACKINGS), case_sensitive=False),
        None,
        "How a headerless file stores codes.  [default: u16le; u8 up to 8 bits, u32le over 16]",
    ),
    "stride": ("--stride", click.IntRange(1), "BYTES", "From one row of a headerless file to the next."),
    "offset": ("--offset", click.IntRange(0), "BYTES", "Before the first row of a headerless file."),
    "embedded_rows": (
        "--embedded-rows",
        _parse_rows,
        "BEFORE,AFTER",
        "Rows of other data around the picture, which --size leaves out.",
    ),
    "frame": ("--frame", click.IntRange(0), "N", "One frame of a file that holds several; the first is 0."),
    "cfa": ("--cfa", str, "TILE", "The tile from the top-left pixel, such as RGGB or RG/WB."),
    "black_level": ("--black", parse_numbers, "N[,N...]", "Black level: one, by tile pixel, or by channel."),
    "white_level": ("--white", click.IntRange(1), "N", "The code at which the sensor clips."),
    "companding": (
        "--companding",
        Companding.parse,
        "LINEAR:CODE,...",
        "The knees of a companding curve to undo, such as 2048:2048,65535:4095.",
    ),
    "white_balance": (
        "--white-balance",
        _parse_balance,
        "MODE|GAINS",
        "as-shot, grey-world, none, or a gain for each channel.  [default: as-shot]",
    ),
    "xyz_to_camera": ("--matrix", parse_numbers, "N,N...", "XYZ to camera: three numbers for each channel."),
    "orientation": ("--orientation", click.IntRange(1, 8), "EXIF", "1 is upright; 6 turns it clockwise."),
    "pixel_aspect": ("--pixel-aspect", float, "RATIO", "A pixel's width over its height."),
}


def raw_options(*, without: tuple[str, ...] = ()) -> Callable[[_Command], _Command]:
    """Add the options to a command, whose `overrides` gets those that were given, as keywords of `read_raw`.

    `without` names keywords that the command has no use for.
    """
    return gathered("overrides", {name: option for name, option in _OPTIONS.items() if name not in without})
