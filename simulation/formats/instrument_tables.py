"""Plain tables that need a word of explanation: instruments' exports and the camspec database."""

import re
from dataclasses import replace

import numpy as np

from l3.errors import L3Error
from l3.simulation.formats.curves import Curve
from l3.simulation.formats.spreadsheet_cells import check_numbers, text_rows
from l3.simulation.formats.spreadsheet_layout import table_curves
from l3.util.notes import note

METER_SIGNATURE = re.compile(
    r'^"?Spectral Data \d+ ?\[nm\]|^"?(LUX|CCT|LambdaP|PPFD)"?[\t,;](?:.*\n){1,200}?"?\d+ ?nm\b', re.M | re.I
)
OCEAN_SIGNATURE = re.compile(r'^"?>>>>>.*<<<<<', re.M)
SIG_SIGNATURE = re.compile(r"/\*{3}\s*Spectra\sVista", re.I)
_SIG_DATA = re.compile(r"\W*data\s*=", re.I)
_SENSITIVITY = r"-?(?:[01](?:[.,]\d+)?|\d(?:[.,]\d+)?[eE]-\d+|[01](?:[.,]\d+)?[eE]\+0+)"
CAMSPEC_SIGNATURE = re.compile(  # a first row that starts at 0.3 to 0.49 could be microns
    rf"\A\s*+[A-Za-z].*\n(?!\s*0[.,][34])"
    rf"(\s*+({_SENSITIVITY}[ \t]+){{32}}{_SENSITIVITY}[ \t]*(\n|\Z)){{3}}(?!\s*[\d.])"
)
_METER_LINE = re.compile(r'"?(?:Spectral Data )?(\d\w*?(?:[.,]\d+)?) ?\[?nm\]?"?(?=[\t,; ])', re.I)
_JAZ_HEADINGS = {"W": "nm", "D": "D [counts]", "R": "R [counts]", "S": "S [counts]", "P": "P"}
_CAMSPEC_NM = np.arange(400.0, 721, 10)


def read_meter(text: str) -> list[Curve]:
    """Sekonic and UPRtek: a line for each wavelength, among lines of other readings."""
    lines = text.split("\n")
    found = {number: match for number, line in enumerate(lines) if (match := _METER_LINE.match(line))}
    if not found:
        raise L3Error("is a light meter's report without a spectrum. Export it with its spectral data.")
    numbers, names = list(found), [match[1] for match in found.values()]
    starts = [index for index, name in enumerate(names) if name == names[0]]
    sections = np.split(np.array(numbers), starts[1:])
    finest = max(sections, key=len)
    if sum(len(section) == len(finest) for section in sections) > 1:
        raise L3Error(f"holds {len(sections)} spectra, one below the other. Keep one measurement a file.")
    if len(sections) > 1:  # Sekonic gives the spectrum at 5 nm and again at 1 nm
        note(f"it gives its spectrum {len(sections)} times, and the finest is used")
    for number, match in found.items():
        lines[number] = match[1] + lines[number][match.end() :]
    curves = _part(lines, finest[0], finest[-1] + 1)
    return [replace(curve, unit="fraction") for curve in curves]


def read_ocean(text: str) -> list[Curve]:
    """Ocean Optics: the table after `>>>>>Begin Spectral Data<<<<<`, which is worded in many languages."""
    lines = text.split("\n")
    marks = [number for number, line in enumerate(lines) if OCEAN_SIGNATURE.match(line)]
    start, stop = marks[0] + 1, marks[1] if len(marks) > 1 else len(lines)
    if sum("begin" in lines[mark].lower() and "spectral" in lines[mark].lower() for mark in marks) > 1:
        raise L3Error("holds several spectra, one below the other. Keep one measurement a file.")
    jaz = "".join(lines[start : start + 1]).split()
    if jaz and set(jaz) <= _JAZ_HEADINGS.keys():  # wavelength, dark, reference, sample and processed
        lines[start] = "\t".join(_JAZ_HEADINGS[letter] for letter in jaz)
    curves, preamble = _part(lines, start, stop), "\n".join(lines[: start - 1])
    stated = re.search(r"Pixels in (?:Processed )?Spectrum: *(\d{1,9})", preamble, re.I)
    if stated and int(stated[1]) != len(curves[0].values):
        note(f"it has {len(curves[0].values)} of the {stated[1]} pixels that it announces")
    if re.search("absorbance", preamble, re.I):
        note("its header mentions absorbance but states no unit; FILE@density converts the values")
    return [replace(curve, name=curve.name.removesuffix(" [counts]")) for curve in curves]


def read_sig(text: str) -> list[Curve]:
    """Spectra Vista: after `data=`, the wavelength, the white panel, the target, and their ratio in %."""
    lines = text.split("\n")
    start = next((number for number, line in enumerate(lines) if _SIG_DATA.match(line)), None)
    if start is None:
        raise L3Error("is a Spectra Vista file without a line `data=`. Export it again.")
    curves = _part(lines, start + 1, len(lines))
    if len(curves) != 3:
        raise L3Error(f"has {len(curves) + 1} columns after `data=`, not 4. Export it again.")
    return [
        replace(curve, name=name, unit="percent" if name == "reflectance" else "fraction")
        for curve, name in zip(curves, ("reference", "target", "reflectance"), strict=True)
    ]


def read_camspec(text: str) -> list[Curve]:
    """Jiang, Liu, Gu and Süsstrunk (2013): a camera's name, then a line each for R, G and B."""
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    names, rows = lines[::4], [line.split() for number, line in enumerate(lines) if number % 4]
    for camera, name in enumerate(names):
        if [len(row) for row in rows[3 * camera : 3 * camera + 3]] != [len(_CAMSPEC_NM)] * 3:
            raise L3Error(f"camera {name[:40]!r} is not followed by three lines of 33 numbers. Correct it.")
    note("laid out as the camspec database, so its wavelengths are 400 to 720 nm in steps of 10")
    titles = [f"{name} {channel}" for name in names for channel in "RGB"]
    values = check_numbers(rows, "curve")
    return [Curve(title, _CAMSPEC_NM, row, "fraction") for title, row in zip(titles, values, strict=True)]


def _part(lines: list[str], start: int, stop: int) -> list[Curve]:
    """The table in these lines, which keep their numbers for messages."""
    return table_curves(text_rows("\n" * start + "\n".join(lines[start:stop])))
