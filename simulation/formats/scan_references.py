"""The white and dark references that hyperspectral scanners save beside a scan of raw counts.

The scan becomes (scan − dark) / (white − dark) for each column and band. With a scale, or as radiance, only
the dark is subtracted.

    Scan             White                        Dark
    7.hdr (Specim)   WHITEREF_7.hdr               DARKREF_7.hdr
    any (Headwall)   whiteReference.hdr           darkReference.hdr
    leaf.hdr         white.hdr, leaf_white.hdr    dark.hdr, leaf_dark.hdr
"""

import os
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from l3.errors import L3Error
from l3.simulation.formats.cube import Stored, release
from l3.util.arrays import Array

# Specim writes WHITEREF_7, DARKREF_7 and WHITEDARKREF_7 (the white's own dark); Headwall, whiteReference.
_ROLE = re.compile(r"(?:^|[ _.-])(white[ _-]?dark|white|dark|black)([ _-]?ref(?:erence)?)?(?:$|[ _.-])", re.I)
_CALIBRATED = "REFLECTANCE_"
_AVERAGED_LINES = 256


def references_in(files: list[Path]) -> dict[Path, tuple[str, str]]:
    """Those of a folder's cubes that are references, each with its role and the name of its scan, or "".

    A name such as `shirt_white` could be a scene's, so without the word `ref` it needs its dark twin.
    """
    named = {}
    for file in files:
        stem = _stem(file)
        if match := _ROLE.search(stem):
            role = re.sub("[ _-]", "", match[1]).replace("black", "dark")
            scan = "_".join(filter(None, [stem[: match.start()], stem[match.end() :]]))
            named[file] = role, scan, bool(match[2]), match[1] == "black"
    twins = {(role, scan) for role, scan, _, black in named.values() if not (black and scan)}
    stems = {"", *map(_stem, files)}
    return {
        file: (role, scan)
        for file, (role, scan, certain, _) in named.items()
        if certain or ({("white", scan), ("dark", scan)} <= twins and scan in stems)
    }


def references_beside(path: Path) -> tuple[dict[str, Path], list[Path]]:
    """A scan's references by role, and those in its folder that are named for no scan there."""
    names = [entry.name for entry in os.scandir(path.parent) if entry.name.endswith(path.suffix)]
    candidates = [path.with_name(name) for name in sorted(names) if name[0] != "." and _ROLE.search(name)]
    references = references_in([*candidates, path])
    if path in references or path.name.upper().startswith(_CALIBRATED):
        return {}, []
    own = {role: file for scan in ("", _stem(path)) for file, (role, of) in references.items() if of == scan}
    stems = {_stem(Path(name)) for name in names} if references else set()
    return own, [file for file, (_, scan) in references.items() if scan and scan not in stems]


def scenes_among(cubes: list[Path]) -> list[Path]:
    """The cubes but for references, and for raw scans whose reflectance, saved by Specim, is among them."""
    folders = defaultdict(list)
    for cube in filter(Path.is_file, cubes):
        folders[cube.parent].append(cube)
    left_out = {reference for files in folders.values() for reference in references_in(files)}
    for result in cubes:
        if result.name.startswith(_CALIBRATED):
            scan = result.name.removeprefix(_CALIBRATED)
            left_out |= {result.parent / scan, result.parent.parent / "capture" / scan}
    return [cube for cube in cubes if cube not in left_out]


def flat_field(scan: Stored, references: dict[str, Stored]) -> tuple[Array, Array]:
    """The gain and offset, each columns × bands, that give (scan − dark) / (white − dark).

    All cubes are lines × columns × bands. A push-broom scanner sees every line through the same slit, so a
    reference is averaged over its lines. Where the white is no brighter than the dark, the result is 0.
    """
    levels = {role: _mean_line(reference.data) for role, reference in references.items()}
    dark = levels.get("dark", np.zeros(scan.data.shape[1:]))
    if "white" not in levels:
        return np.ones_like(dark), -dark
    span = levels["white"] - levels.get("whitedark", dark)
    if not np.mean(span > 0) > 0.5:
        raise L3Error(
            "its white reference is no brighter than its dark one. Correct their names, or move them."
        )
    if scan.exposure and references["white"].exposure:
        span *= scan.exposure / references["white"].exposure
    gain = np.divide(1, span, out=np.zeros_like(span), where=span > 0)
    return gain, -dark * gain


def _mean_line(data: Array) -> Array:
    lines = range(0, len(data), -(-len(data) // _AVERAGED_LINES))
    total = np.zeros(data.shape[1:])
    for line in lines:
        total += data[line]
        release(data)
    return total / len(lines)


def _stem(file: Path) -> str:
    """A name in lower case, without the `.raw.hdr` or the like at its end."""
    return re.sub(r"(\.[a-z]\w*){1,2}$", "", file.name.lower())
