"""The descriptor of an EMVA 1288 measurement: a text file that lists frames with their time and light.

It is the reference program's, and may list 100,000 frames.

    n 12 640 480      bits, width and height
    b 40000 120       a bright series: nanoseconds, and photons a pixel
    d 40000           a dark series, one for each exposure time
    i images/a.png    a frame of the series above
"""

import math
import os
from dataclasses import dataclass, field
from pathlib import Path

from l3.errors import L3Error, about
from l3.simulation.formats.text import read_text

MAX_FRAMES = 100_000
_FORMS = {"n": "n BITS WIDTH HEIGHT", "b": "b EXPOSURE_NS PHOTONS", "d": "d EXPOSURE_NS"}


@dataclass(frozen=True)
class Series:
    """Frames taken alike. `photons` fall on a pixel in one exposure; they are None in the dark."""

    line: int
    exposure_s: float
    photons: float | None
    frames: list[Path] = field(default_factory=list)


@dataclass(frozen=True)
class Descriptor:
    """Series of two frames measure what changes between frames, and longer ones what stays."""

    bits: int
    shape: tuple[int, int]
    series: list[Series]

    @property
    def frames(self) -> list[Path]:
        return [path for series in self.series for path in series.frames]


def read_descriptor(path: Path) -> Descriptor:
    """Read a descriptor, and check that each of its frames is there."""
    lines, sizes = read_text(path).split("\n"), None
    series: list[Series] = []
    with about(path):
        for number, line in enumerate(lines, 1):
            kind, rest = [*line.split(maxsplit=1), "", ""][:2]
            kind = kind.lower()
            with about(f"line {number}"):
                if kind == "n":
                    sizes = [int(value) for value in _numbers(kind, rest)]
                elif kind in ("b", "d"):
                    exposure_ns, *photons = _numbers(kind, rest)
                    series.append(Series(number, exposure_ns * 1e-9, photons[0] if photons else None))
                elif kind == "i" and series:
                    series[-1].frames.append(path.parent / rest.strip().strip('"').replace("\\", "/"))
                elif kind not in ("", "v", "l") and not kind.startswith("#"):
                    raise L3Error(
                        f"{line.strip()!r:.60} has no place in an EMVA 1288 descriptor. Start a line with "
                        "v, n, b or d, and list frames with i after a b or a d."
                    )
        if sizes is None or not 1 <= sizes[0] <= 16:
            raise L3Error(f"does not give a depth of 1 to 16 bits and a size. Add the line {_FORMS['n']}.")
        descriptor = Descriptor(sizes[0], (sizes[2], sizes[1]), series)
        _check_frames(descriptor)
    return descriptor


def _numbers(kind: str, text: str) -> list[float]:
    try:
        values = [float(word.replace(",", ".")) for word in text.partition("#")[0].split()]
    except ValueError:
        values = []
    if len(values) != len(_FORMS[kind].split()) - 1 or not all(0 <= value < math.inf for value in values):
        raise L3Error(f"{f'{kind} {text.strip()}'!r:.60} is not understood. Write {_FORMS[kind]}.")
    return values


def _check_frames(descriptor: Descriptor) -> None:
    frames = descriptor.frames
    if len(frames) > MAX_FRAMES:
        raise L3Error(f"lists {len(frames)} frames, over the limit of {MAX_FRAMES}. Leave some out.")
    for series in descriptor.series:
        if len(set(series.frames)) < max(len(series.frames), 2):
            raise L3Error(
                f"line {series.line}: frames are missing. List two or more different ones under it."
            )
    if missing := [path for path in frames if not os.path.isfile(path)]:  # noqa: PTH113 (never raises)
        raise L3Error(
            f"{len(missing)} of its {len(frames)} frames are missing, the first being {missing[0]}. "
            "Copy them there, or correct the paths, which start from the descriptor's folder."
        )
