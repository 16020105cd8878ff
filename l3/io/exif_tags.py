"""Exif tags (CIPA DC-008), read from raw files and written to pictures."""

import math
import re
from contextlib import suppress
from datetime import datetime
from fractions import Fraction
from pathlib import Path
from typing import Any

from l3.exif import Exif

EXIF_DIRECTORY = 34665
_TEXTS = {"make": 271, "model": 272, "artist": 315, "copyright": 33432, "lens": 42036}
_NUMBERS = {"exposure_s": 33434, "f_number": 33437, "focal_length_mm": 37386}
_ISO, _CHANGED, _TAKEN, _ZONE, _FRACTION = 34855, 306, 36867, 36881, 37521
_LAST_MAIN_TAG = 33432  # later ones belong in the Exif directory
_SEARCHED_BYTES = 1 << 20
_MOST_LETTERS = 1000
# Where Fujifilm, Canon and Minolta keep a TIFF directory inside a file of another kind.
_NESTED = re.compile(rb"(?:Exif\0\0|CMT[12]|\0TTW....)(?=II\*\0|MM\0\*)", re.DOTALL)
_CIFF_NAMES = re.compile(rb"(Canon)\0(Canon [ -~]+)\0")


def read_exif(path: Path) -> dict[str, Any]:
    """The fields of `Exif` that a camera's file states. Damaged tags cost a frame nothing but themselves."""
    tags = _tags(path)
    facts: dict[str, Any] = {name: text(tags.get(tag)) for name, tag in _TEXTS.items()}
    facts |= {name: positive(tags.get(tag)) for name, tag in _NUMBERS.items()}
    facts["iso"] = round(positive(tags.get(_ISO)) or 0)
    digits = re.findall(r"\d+", text(tags.get(_TAKEN)) or text(tags.get(_CHANGED)))
    with suppress(ValueError, IndexError):
        stamp = "{}-{}-{}T{}:{}:{}".format(*digits)
        facts["taken"] = datetime.fromisoformat(stamp)
        facts["taken"] = datetime.fromisoformat(f"{stamp}.{text(tags.get(_FRACTION)) or 0}")
        facts["taken"] = datetime.fromisoformat(facts["taken"].isoformat() + text(tags.get(_ZONE)))
    return {name: value for name, value in facts.items() if value}


def exif_tags(exif: Exif) -> tuple[dict[int, Any], dict[int, Any]]:
    """The tags of the main directory and those of the Exif directory, as text, integers and fractions."""
    tags: dict[int, Any] = {tag: text(getattr(exif, name)) for name, tag in _TEXTS.items()}
    for name, tag in _NUMBERS.items():
        if value := positive(getattr(exif, name)):
            tags[tag] = Fraction(value).limit_denominator(int(min(1e7, 2e9 / value)))
    tags[_ISO] = min(round(positive(exif.iso) or 0), 65535)
    if exif.taken:
        tags[_CHANGED] = tags[_TAKEN] = f"{exif.taken.year:04}:{exif.taken:%m:%d %H:%M:%S}"
        tags[_FRACTION] = f"{exif.taken:%f}".rstrip("0")
        tags[_ZONE] = re.sub(r"(\d\d)(\d\d).*", r"\1:\2", f"{exif.taken:%z}")
    known = {tag: value for tag, value in tags.items() if value}
    main = {tag: known.pop(tag) for tag in sorted(known) if tag <= _LAST_MAIN_TAG}
    return main, known


def text(value: object) -> str:
    """A tag as one printable line."""
    if isinstance(value, bytes):
        value = value.decode("utf-8", "replace")
    line = value.split("\0")[0][:_MOST_LETTERS] if isinstance(value, str) else ""
    with suppress(UnicodeError):  # Pillow reads Latin-1 where cameras write UTF-8
        line = line.encode("latin-1").decode()
    return "".join(letter if letter.isprintable() else " " for letter in line).strip()


def positive(value: Any) -> float | None:
    """A tag's first number, unless it is a placeholder such as 0 or 0/0."""
    with suppress(TypeError, ValueError, IndexError, ZeroDivisionError):
        number = float(value[0] if isinstance(value, tuple) else value)
        return number if math.isfinite(number) and 1e-7 < number < 1e9 else None
    return None


def _tags(path: Path) -> dict[int, Any]:
    from PIL import Image

    tags: dict[int, Any] = {}
    with path.open("rb") as file:
        start = file.read(_SEARCHED_BYTES)
        if start[6:10] == b"HEAP":  # Canon's CRW has no tags, and its names come last
            file.seek(max(0, path.stat().st_size - _SEARCHED_BYTES))
            names = _CIFF_NAMES.search(file.read())
            return {_TEXTS["make"]: names[1], _TEXTS["model"]: names[2]} if names else {}
        # Olympus and Panasonic change TIFF's signature, and nothing else of it.
        plain = {b"II": b"II*\0", b"MM": b"MM\0*"}.get(start[:2])
        nested = [start[match.end() :] for match, _ in zip(_NESTED.finditer(start), range(2), strict=False)]
        for block in [plain + start[4:]] if plain else nested:
            with suppress(Exception):
                directory = Image.Exif()
                if plain and start.startswith(plain):  # its tags may lie anywhere in the file
                    file.seek(0)
                    directory.load_from_fp(file)  # type: ignore[arg-type, unused-ignore]
                else:
                    directory.load(block)
                tags |= {tag: directory[tag] for tag in directory if tag < 50000}
                tags |= directory.get_ifd(EXIF_DIRECTORY)
    return tags
