"""FITS images and cubes (standard 4.0), with the keywords that astronomers' colour cameras add.

The tile comes from BAYERPAT, XBAYROFF and YBAYROFF; without them, a frame that shows no tile is monochrome.
ROWORDER = 'BOTTOM-UP' turns it over, and its greens then settle where the pattern starts. Black comes from
OFFSET_0 to OFFSET_3 (R, Gr, Gb, B), BLKLEVEL, BLACKLEV or PEDESTAL. Floating-point values have white at 1 if
their median is at most 1, unless they are plainly codes. Run `funpack` on a compressed file first.
"""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from l3.cfa import CFA
from l3.errors import L3Error
from l3.exif import Exif
from l3.io.exif_tags import positive, text
from l3.io.stored import Container, StoredFrame, how_to_pick
from l3.raw import MAX_BITS, MAX_CODE, MAX_WIDE_CODE, check_size
from l3.util.arrays import Array

SIGNATURE = b"SIMPLE  ="
MAX_HEADER_CARDS = 36_000
MAX_UNITS = 10_000
_BLOCK_BYTES, _CARD_BYTES = 2880, 80
_DTYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_CARD = re.compile(r"(.{8})=\s*(?:'((?:[^']|'')*)'|([^/]*))", re.DOTALL)
_ENCODING = ("BITPIX", "BZERO", "BSCALE", "BLANK")
_SITE_BLACKS = tuple(f"OFFSET_{site}" for site in range(4))
_BLACKS = ("BLKLEVEL", "BLACKLEV", "PEDESTAL")
_MOST_HEADROOM = 16  # of all but the brightest 1%, in multiples of white
_Header = dict[str, str]


def open_fits(path: Path) -> Container:
    """The planes of the first image, and of the extensions that have its shape."""
    with path.open("rb") as file:
        images = list(_images(file, path.stat().st_size))
    if not images:
        raise L3Error("holds no uncompressed image of two or three axes. If it is compressed, run funpack.")
    shape = images[0][1]
    starts = [start for _, other, start in images if other == shape]
    header = images[0][0]
    if len({tuple(own.get(key) for key in _ENCODING) for own, other, _ in images if other == shape}) > 1:
        starts = starts[:1]  # extensions of another kind, such as masks and variances, are not frames
    planes, height, width = shape
    dtype, count = np.dtype(_DTYPES[int(header["BITPIX"])]), planes * len(starts)
    notes = {"black_level": "FITS states no black level, so it is taken as 0. Give --black"}
    if len(starts) < len(images):
        notes["extensions"] = f"holds {len(images)} images of different kinds, and the first is read"

    def read(number: int) -> StoredFrame:
        start = starts[number // planes] + number % planes * height * width * dtype.itemsize
        return _frame(
            np.fromfile(path, dtype, height * width, offset=start).reshape(height, width), header, notes
        )

    colours = " If they are R, G and B, it is no mosaic." * (planes == 3)
    return Container(count, read, f"holds {count} frames. {how_to_pick(count)}.{colours}")


def _images(file: BinaryIO, file_bytes: int) -> Iterator[tuple[_Header, tuple[int, int, int], int]]:
    """Each image's header, (planes, height, width) and first byte. Extensions inherit the first header."""
    primary: _Header = {}
    for _ in range(MAX_UNITS):
        header = _read_header(file)
        bits, start = int(header["BITPIX"]), file.tell()
        axes = [int(header[f"NAXIS{axis + 1}"]) for axis in range(int(header["NAXIS"]))]
        heap = int(header.get("PCOUNT", 0))
        if bits not in _DTYPES or min([heap, *axes]) < 0:
            raise L3Error(f"its header is damaged (BITPIX {bits}, axes {axes}). Copy it again.")
        length = abs(bits) // 8 * (math.prod(axes) + heap) if axes else 0
        if header.get("XTENSION", "IMAGE") == "IMAGE" and len(axes) >= 2 and length:
            check_size(axes[1], axes[0])
            if start + length > file_bytes:
                raise L3Error("is cut short: its pixels end after it does. Copy it again.")
            yield primary | header, (math.prod(axes[2:]), axes[1], axes[0]), start
        primary = primary or {key: value for key, value in header.items() if key not in _ENCODING}
        end = min(start + length + -length % _BLOCK_BYTES, file_bytes)
        file.seek(end)
        if file.read(8) != b"XTENSION":
            return
        file.seek(end)
    raise L3Error(f"has more extensions than the limit of {MAX_UNITS}. Split it.")


def _read_header(file: BinaryIO) -> _Header:
    header: _Header = {}
    for number in range(1, MAX_HEADER_CARDS + 1):
        card = file.read(_CARD_BYTES).decode("latin-1")
        if len(card) < _CARD_BYTES:
            raise L3Error("is cut short: its header has no END. Copy it again.")
        if card[:8].rstrip() == "END":
            file.seek(-number * _CARD_BYTES % _BLOCK_BYTES, 1)
            return header
        if match := _CARD.match(card):
            header.setdefault(match[1].strip(), (match[2] or match[3] or "").strip())
    raise L3Error(f"its header has more cards than the limit of {MAX_HEADER_CARDS}. Check the file.")


def _number(header: _Header, *keys: str, default: float = 0) -> float:
    """The first of these keywords that has a value. Fortran writes exponents with a D."""
    return next((float(header[key].upper().replace("D", "E")) for key in keys if header.get(key)), default)


def _values(stored: Array, header: _Header, notes: dict[str, str]) -> Array:
    """BZERO + BSCALE × the stored numbers."""
    scale, zero = _number(header, "BSCALE", default=1), _number(header, "BZERO")
    if stored.dtype == ">i2" and (scale, zero) == (1, 32768) and "BLANK" not in header:
        return np.asarray(stored.view(">u2") ^ np.uint16(32768))  # as cameras write it, in little memory
    codes: Array = stored * np.float64(scale) + zero
    if "BLANK" in header and stored.dtype.kind != "f":
        codes[stored == _number(header, "BLANK")] = np.nan
    if (blank := ~np.isfinite(codes)).any():
        codes[blank], notes["blank"] = 0, "its undefined pixels are taken as 0"
    return codes


def _has_white_at_one(codes: Array, header: _Header) -> bool:
    """Whether values are fractions of white. Stars may lie above 1, but no noise reaches far below 0."""
    if codes.dtype.kind != "f" or not (codes % 1).any():
        return False
    low, middle, high = np.quantile(codes[:: max(1, len(codes) // 512) | 1], (0.001, 0.5, 0.99))
    in_codes = header.get("BUNIT", "").upper() in ("ADU", "DN", "COUNT", "COUNTS")
    return bool(codes.max() < 2 or (not in_codes and low > -0.5 and middle <= 1 and high < _MOST_HEADROOM))


def _stated_black(header: _Header, cfa: CFA | None) -> float | Array | None:
    """libcamera's four levels, which are for R, Gr, Gb and B, or else one for all."""
    if all(header.get(key) for key in _SITE_BLACKS):
        levels = np.array([_number(header, key) for key in _SITE_BLACKS]).reshape(2, 2)
        origin = cfa and CFA.parse("RGGB").origin_of(cfa)
        return np.roll(levels, origin, (0, 1)) if origin and np.ptp(levels) else float(levels.mean())
    # Programs disagree on the sign of a pedestal.
    return abs(_number(header, *_BLACKS)) if any(map(header.get, _BLACKS)) else None


def _exif(header: _Header) -> Exif | None:
    taken = None
    with suppress(ValueError):
        taken = datetime.fromisoformat(header.get("DATE-OBS", ""))
        taken = taken.replace(tzinfo=taken.tzinfo or UTC)
    exif = Exif(
        taken=taken,
        model=text(header.get("INSTRUME")),
        lens=text(header.get("TELESCOP")),
        artist=text(header.get("OBSERVER")),
        exposure_s=positive(header.get("EXPTIME") or header.get("EXPOSURE")),
        f_number=positive(header.get("FOCRATIO")),
        iso=round(positive(header.get("ISOSPEED")) or 0) or None,
        focal_length_mm=positive(header.get("FOCALLEN")),
    )
    return exif or None


def _frame(stored: Array, header: _Header, notes: dict[str, str]) -> StoredFrame:
    notes = dict(notes)
    codes = _values(stored, header, notes)
    bottom_up = header.get("ROWORDER", "").upper() == "BOTTOM-UP"
    codes = codes[::-1] if bottom_up else codes
    facts: dict[str, Any] = {"camera": header.get("INSTRUME", ""), "exif": _exif(header)}
    if _has_white_at_one(codes, header):
        codes, facts["white_level"], facts["black_level"] = codes * MAX_CODE, MAX_CODE, 0.0
        notes["scale"] = f"its values are taken as fractions of white, and 1 becomes the code {MAX_CODE}"
    elif stored.dtype.kind == "i" and codes.max() > MAX_WIDE_CODE:  # as stacking programs fill them
        bits = int(codes.max()).bit_length()
        codes, facts["white_level"] = codes * (MAX_WIDE_CODE / 2**bits), MAX_WIDE_CODE
        facts["black_level"], notes["scale"] = 0.0, f"its codes of {bits} bits are scaled to {MAX_BITS}"
    pattern = (header.get("BAYERPAT") or header.get("COLORTYP", "")).upper()
    if re.fullmatch(r"[RGBCMYW]{4}|[RGB]{36}", pattern):
        offsets = (_number(header, f"{axis}BAYROFF", f"BAYOFF{axis}", f"BAYROFF{axis}") for axis in "YX")
        down, across = (int(offset) % math.isqrt(len(pattern)) for offset in offsets)
        facts["cfa"] = cfa = CFA.parse(pattern).shifted((down, across))
        if _greens_misplaced(codes, cfa):
            other = cfa.shifted((1, 0))
            if bottom_up:  # programs disagree on whether the pattern starts at the top or at the first row
                facts["cfa"], notes["cfa"] = other, f"its greens show that its tile is {other} from the top"
            else:
                notes["cfa"] = f"its greens are not where BAYERPAT puts them. Try --cfa {other}"
    with suppress(ValueError):  # a keyword that holds no number
        black = _stated_black(header, facts.get("cfa"))
        # A frame whose dark was subtracted often keeps the keywords.
        if black is not None and np.median(codes[:: max(1, len(codes) // 64) | 1]) < 0.5 * np.min(black):
            notes["black_level"] = "lies far below the black level that it states, so that is taken as 0"
        elif black is not None:
            facts["black_level"] = black
            del notes["black_level"]
    if "ROWORDER" not in header:
        notes["orientation"] = (
            "states no ROWORDER, so its first row is the top. --orientation 4 turns it over"
        )
    plain_bytes = stored.itemsize == 1 and codes.max() <= 255
    return StoredFrame(codes, 255 if plain_bytes else MAX_CODE, facts, notes)


def _greens_misplaced(codes: Array, cfa: CFA) -> bool:
    """Whether the pair of a Bayer tile that should be red and blue is plainly the one that agrees."""
    if cfa.origin_of(CFA.parse("RGGB")) is None or min(codes.shape) < 16:
        return False
    cells = codes[: len(codes) // 2 * 2, : codes.shape[1] // 2 * 2]
    upper, lower = cells[::8].astype(np.float32), cells[1::8].astype(np.float32)
    falling = np.abs(upper[:, ::2] - lower[:, 1::2]).mean()
    rising = np.abs(upper[:, 1::2] - lower[:, ::2]).mean()
    greens, others = (falling, rising) if cfa.tile[0][0] == "G" else (rising, falling)
    return bool(greens > 3 * others)
