"""SER video, which astronomers' capture programs write: a header of 178 bytes, then uncompressed frames.

Programs use its byte-order flag both ways, so the pixels decide, unless a `packing` overrules them. A broken
capture gives its whole frames.
"""

import struct
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from l3.cfa import CFA
from l3.errors import L3Error
from l3.exif import Exif
from l3.io.exif_tags import text
from l3.io.headerless import Layout
from l3.io.packings import PACKINGS, smoother_packing
from l3.io.stored import Container, StoredFrame
from l3.raw import MAX_CODE, check_size
from l3.util.arrays import Array

SIGNATURE = b"LUCAM-RECORDER"
_HEADER = struct.Struct("<18x6i40s40s40sq8x")
_TILES = {
    0: "W",
    8: "RGGB",
    9: "GRBG",
    10: "GBRG",
    11: "BGGR",
    16: "CYYM",
    17: "YCMY",
    18: "YMCY",
    19: "MYYC",
}
_TICKS = 6e17, 3e18  # tenths of a microsecond since the year 1 that give a date after 1900
_DEMOSAICKED = (100, 101)


def open_ser(path: Path, layout: Layout) -> Container:
    """The frames that a SER file holds whole. Only their byte order can be overruled."""
    with path.open("rb") as file:
        colour, big_endian, width, height, bits, promised, *names, ticks = _HEADER.unpack(
            file.read(_HEADER.size)
        )
    if colour in _DEMOSAICKED:
        raise L3Error("is a colour video, not a mosaic. Capture in a RAW8 or RAW16 mode.")
    if colour not in _TILES or not 1 <= bits <= 16 or promised < 0:
        raise L3Error(
            f"its header is damaged (colour {colour}, {bits} bits, {promised} frames). Copy it again."
        )
    check_size(height, width)
    # The specification calls this flag LittleEndian, but most programs write 0 for little-endian words.
    name = "u8" if bits <= 8 else "u16be" if big_endian else "u16le"
    overruled = bits > 8 and layout.packing in ("u16le", "u16be")
    layout.refuse("a SER video", but=("packing",) if overruled else ())
    frame_bytes = PACKINGS[name].row_bytes(width) * height
    held = (path.stat().st_size - _HEADER.size) // frame_bytes
    count = min(held, promised or held)  # a capture that was broken off leaves the count at 0
    if not count:
        raise L3Error("is cut short: it ends inside its first frame. Copy it again.")
    notes = {"black_level": "SER states no black level, so it is taken as 0. Give --black"}
    if count != promised:
        notes["count"] = f"its header promises {promised} frames, and it holds {count}"

    def rows(number: int) -> Array:
        start = _HEADER.size + number * frame_bytes
        return np.fromfile(path, np.uint8, frame_bytes, offset=start).reshape(height, -1)

    first = rows(0)
    if overruled:
        name = layout.packing or name
    elif other := _other_order(first, width, name, bits):
        name, notes["order"] = other, f"read as {other}, since the other byte order gives noise"
    codes = PACKINGS[name].unpack(first, width)
    largest = 255 if bits <= 8 else 2**bits - 1
    if bits > 8 and (codes.max() > largest or (np.ptp(codes) and not (codes % 2 ** (16 - bits)).any())):
        largest = MAX_CODE  # the codes stand in the high bits of each word
    observer, camera, telescope = (text(own.decode("latin-1")) for own in names)
    taken = datetime.min + timedelta(microseconds=ticks // 10) if _TICKS[0] < ticks < _TICKS[1] else None
    exif = Exif(taken=taken, model=camera, lens=telescope, artist=observer)
    facts = {"cfa": CFA.parse(_TILES[colour]), "camera": camera, "exif": exif or None}
    return Container(
        count, lambda n: StoredFrame(PACKINGS[name].unpack(rows(n), width), largest, facts, notes)
    )


def _other_order(rows: Array, width: int, name: str, bits: int) -> str | None:
    """The other byte order, if the codes fit the depth or look like a picture only in that one."""
    if name == "u8":
        return None
    other = "u16be" if name == "u16le" else "u16le"
    if smoother := smoother_packing(rows, width, name):
        return smoother
    codes, swapped = (PACKINGS[order].unpack(rows, width) for order in (name, other))
    fits_neither_end = int(codes.max()) >> bits and (codes % 2 ** (16 - bits)).any()
    return other if fits_neither_end and not int(swapped.max()) >> bits else None
