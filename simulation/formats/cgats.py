"""CGATS.17 measurement files, as X-Rite's software, colord and Argyll (`.sp`, `.ti3`, `.ccss`) write them."""

import re

import numpy as np

from l3.errors import L3Error
from l3.simulation.formats.curves import Curve, check_count
from l3.simulation.formats.spreadsheet_cells import check_numbers
from l3.simulation.formats.units import Unit
from l3.simulation.formats.wavelengths import to_nm
from l3.util.arrays import Array

SIGNATURE = re.compile(r"^[ \t\"]*BEGIN_DATA_FORMAT\b", re.M | re.I)
_TOKEN = re.compile(r'"((?:[^"\n]|"")*)"|(#.*)|([^\s"]+)')
_BAND = re.compile(r"(?:SPEC(?:TRAL)?_?(?:NM|PCT|DEC)?|NM|[RT])_?(\d{6,7}|\d{3,4}(?:[.,]\d+)?)(?:NM)?")
_NAMES = ("SAMPLE_NAME", "SAMPLENAME", "SAMPLE_LOC", "SAMPLE_ID", "SAMPLEID")
_NEXT_MARK = {
    "": "BEGIN_DATA_FORMAT",
    "BEGIN_DATA_FORMAT": "END_DATA_FORMAT",
    "END_DATA_FORMAT": "BEGIN_DATA",
    "BEGIN_DATA": "END_DATA",
}


def read_cgats(text: str) -> list[Curve]:
    """A curve for each set of every table that has spectral fields."""
    curves: list[Curve] = []
    keywords: dict[str, str] = {}
    fields: list[str] = []
    rows: list[list[str]] = []
    mark, count = "", 0
    for line in text.split("\n"):
        check_count(count + len(line) // 32)
        tokens = [
            quoted.replace('""', '"') or bare for quoted, remark, bare in _TOKEN.findall(line) if not remark
        ]
        count += len(tokens)
        if not tokens:
            continue
        if tokens[0].upper() == _NEXT_MARK[mark]:
            mark, tokens = _NEXT_MARK[mark], tokens[1:]
        if mark == "END_DATA":
            curves += _table(keywords, fields, rows)
            mark, keywords, fields, rows = "", {}, [], []
        elif mark == "BEGIN_DATA_FORMAT":
            fields += [token.upper() for token in tokens]
        elif mark == "BEGIN_DATA":
            cells = [cell.strip(' "') for cell in line.split("\t")]  # names between tabs may hold spaces
            rows += [cells if len(cells) == len(fields) != len(tokens) else tokens] * bool(tokens)
        elif len(tokens) > 1:
            keywords[tokens[0].upper()] = tokens[1]
    if mark:
        raise L3Error(f"is cut short: {_NEXT_MARK[mark]} is missing after {mark}. Export it again.")
    if not curves:
        raise L3Error(
            "is a CGATS file without spectra (fields such as SPEC_400). Export it with spectral data."
        )
    return curves


def _table(keywords: dict[str, str], fields: list[str], rows: list[list[str]]) -> list[Curve]:
    bands = {column: match[1] for column, field in enumerate(fields) if (match := _BAND.fullmatch(field))}
    pairs = [column for column, field in enumerate(fields[1:], 1) if fields[column - 1] == "SPECTRAL_NM"]
    if not bands and not pairs:
        return []
    sets = _sets(rows, len(fields), keywords.get("NUMBER_OF_SETS"))
    columns = list(bands) or pairs
    values = _numbers(sets, columns)
    if bands:
        numbers = np.array([band.replace(",", ".") for band in bands.values()], float)
        named_nm = to_nm(
            np.where(numbers < 1e5, numbers, numbers / 1000), "nm", strays=True
        )  # colord's picometres
        grids_nm = [_fine_grid(keywords, named_nm)] * len(sets)
    else:
        stated = _numbers(sets, [column - 1 for column in pairs])
        if len(pairs) == 1:  # a set for each wavelength
            return [Curve("", to_nm(stated, "nm", strays=True), values.ravel(), _unit(fields[pairs[0]]))]
        grids_nm = [to_nm(row, "nm", strays=True) for row in stated]
    unit = _unit(fields[columns[0]])
    if (norm := _keyword(keywords, "SPECTRAL_NORM")) is not None:
        unit, values = ("percent", values) if norm == 100 else ("fraction", values / norm)
    named = next((fields.index(name) for name in _NAMES if name in fields), None)
    return [
        Curve("" if named is None else cells[named], grid_nm, row, unit)
        for cells, grid_nm, row in zip(sets, grids_nm, values, strict=True)
    ]


def _sets(rows: list[list[str]], width: int, stated: str | None) -> list[list[str]]:
    """The cells of each set. A set starts on a new line, and may run over several."""
    sets: list[list[str]] = []
    for row in rows:
        if not sets or len(sets[-1]) == width:
            sets.append([])
        sets[-1] += row
        if len(sets[-1]) > width:
            break
    if not sets or len(sets[-1]) != width:
        raise L3Error(
            f"set {len(sets) or 1} does not have a value for each of the {width} fields. Correct it."
        )
    if stated is not None and stated.lstrip("0") != str(len(sets)):
        raise L3Error(
            f"has {len(sets)} sets, but NUMBER_OF_SETS is {stated}. Correct it, or export it again."
        )
    return sets


def _numbers(sets: list[list[str]], columns: list[int]) -> Array:
    cells = [[row[column] for column in columns] for row in sets]
    return check_numbers(cells, "set")


def _unit(field: str) -> Unit | None:
    return "percent" if "PCT" in field else "fraction" if "DEC" in field else None


def _keyword(keywords: dict[str, str], name: str) -> float | None:
    if name not in keywords:
        return None
    number = keywords[name].replace(",", ".")
    if not re.fullmatch(r"\d+\.?\d*(e[-+]?\d+)?", number, re.I) or not 0 < float(number) < np.inf:
        raise L3Error(f"has {name} {keywords[name]!r}. Give a number above 0.")
    return float(number)


def _fine_grid(keywords: dict[str, str], named_nm: Array) -> Array:
    """Argyll rounds the names of bands 3⅓ nm apart, and states the true ends in keywords."""
    first_nm, last_nm = (_keyword(keywords, f"SPECTRAL_{end}_NM") for end in ("START", "END"))
    if first_nm is None or last_nm is None:
        return named_nm
    even_nm = np.linspace(first_nm, last_nm, len(named_nm)).round(3)
    return even_nm if np.abs(even_nm - named_nm).max() < 1 else named_nm
