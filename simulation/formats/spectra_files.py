"""Spectra from files: choosing the reader, and those for workbooks, JSON and arrays.

Instruments' files are recognised by their contents. This is read from each:

    CGATS (Argyll, colord, X-Rite)   a curve for each set, divided by SPECTRAL_NORM
    IES TM-27, rawtoaces JSON        every curve, as from an ENVI library or an Avantes file
    JCAMP-DX                         XYDATA and XYPOINTS blocks, but no NTUPLES or peak tables
    Sekonic, UPRtek                  the finest spectrum, in the meter's unit
    Ocean Optics                     the table. It states no unit, so absorbance needs @density
    ASD FieldSpec                    the spectrum over its white reference; radiance stays in counts
    Spectra Vista .sig               reference, target and reflectance
    camspec database                 FILE:Nikon D90, or FILE:Nikon D90 R
    ISET, MATLAB, NumPy              wavelength, data and filterNames, or arrays like them

Other binary formats, and .xls or .ods workbooks, must be exported as text.
"""

import json
import math
from pathlib import Path
from typing import get_args

import numpy as np

from l3.errors import L3Error, suggest
from l3.simulation.formats import (
    array_files,
    asd,
    cgats,
    envi,
    instrument_tables,
    jcamp,
    spreadsheet_cells,
    tm27,
)
from l3.simulation.formats.curves import Curve, check_count, on_one_grid
from l3.simulation.formats.spreadsheet_axis import NoWavelengths
from l3.simulation.formats.spreadsheet_layout import table_curves
from l3.simulation.formats.text import read_text, reading
from l3.simulation.formats.units import Unit, unit_of_heading
from l3.simulation.formats.wavelengths import to_nm
from l3.simulation.spectral.spectra import Spectra
from l3.util.files import PathLike
from l3.util.notes import note

_WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
_OTHER_WORKBOOKS = (".xls", ".ods", ".numbers")
_CLOSED_SUFFIXES = (".procspec", ".spc", ".trm", ".abs", ".roh", ".raw8", ".rfl8", ".trm8", ".abs8", ".irr8")
SUFFIXES = (
    *(".csv", ".tsv", ".txt", ".dat", ".prn", ".spd", ".tab", ".asc", ".json", ".sed", ".sli"),
    *(".sp", ".ti3", ".cie", ".ccss", ".cgats", ".it8", ".spdx", ".jdx", ".dx", ".jcm", ".asd"),
    *(".ttt", ".trt", ".tat", ".tit", ".jaz", ".scope", ".transmission", ".irrad", ".sig"),
    *_WORKBOOK_SUFFIXES,
    *_OTHER_WORKBOOKS,
    *_CLOSED_SUFFIXES,
)
# Instruments share extensions, so text is told by its contents.
_TEXT_READERS = (
    (tm27.SIGNATURE, tm27.read_tm27),
    (jcamp.SIGNATURE, jcamp.read_jcamp),
    (cgats.SIGNATURE, cgats.read_cgats),
    (instrument_tables.SIG_SIGNATURE, instrument_tables.read_sig),
    (instrument_tables.OCEAN_SIGNATURE, instrument_tables.read_ocean),
    (instrument_tables.METER_SIGNATURE, instrument_tables.read_meter),
    (instrument_tables.CAMSPEC_SIGNATURE, instrument_tables.read_camspec),
)
_SIGNATURE_LENGTH = 2**16  # Argyll declares every band as a keyword before its table
_OFFICE_MARKS = (b"PK", b"\xd0\xcf\x11\xe0")


def read_spectra(
    path: PathLike, *, variable: str | None = None, percent: bool | None = None, unit: Unit | None = None
) -> Spectra:
    """Read N filters, lights or reflectances as N×bands values at rising wavelengths in nm.

    Percentages become fractions, and optical densities D become 10^-D. The file's headings say which a curve
    is, and unmarked curves are judged by their size. `unit` (`"fraction"` for the values as stored,
    `"percent"` or `"density"`) overrules both, as `percent=True` or `False` does. `variable` picks a
    workbook's sheet or a MATLAB file's array. Each guess is logged as a warning of the logger `l3`.

        red = read_spectra("filters.csv", unit="percent").select("R")
    """
    path = Path(path)
    with reading(path):
        if unit not in (None, *get_args(Unit)):
            raise L3Error(f"{unit!r} is no unit of spectra. {suggest(str(unit), get_args(Unit))}")
        if percent is not None and unit is not None:
            raise L3Error("is given both `percent` and `unit`. Give one.")
        if percent is not None:
            unit = "percent" if percent else "fraction"
        return on_one_grid(_read_curves(path, variable), unit)


def is_spectra_file(path: Path) -> bool:
    """Whether a file's extension, or else its start, is that of spectra."""
    head = _head(path)
    text = head.decode("latin-1").replace("\0", "").replace("\r", "\n")
    signed = asd.is_asd(head) or any(signature.search(text) for signature, _ in _TEXT_READERS)
    return signed or path.suffix.lower() in SUFFIXES


def has_variables(path: Path) -> bool:
    """Whether a file is of a kind in which `variable` picks something."""
    return path.suffix.lower() in {*array_files.SUFFIXES, *_WORKBOOK_SUFFIXES} - {".npy"}


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_SIGNATURE_LENGTH)


def _read_curves(path: Path, variable: str | None) -> list[Curve]:
    suffix, head = path.suffix.lower(), _head(path)
    if variable is not None and not has_variables(path):
        note(f"it has no sheets or variables, so {variable!r} is not used")
        variable = None
    if suffix in array_files.SUFFIXES:
        return _array_curves(path, variable)
    if asd.is_asd(head):
        return asd.read_asd(path)
    if suffix in (".hdr", ".sli") and (header := envi.header_of(path)):
        return envi.read_library(path, header)
    if suffix in _WORKBOOK_SUFFIXES and head.startswith(b"PK"):
        return _workbook_curves(path, variable)
    if head.startswith(_OFFICE_MARKS) and suffix in _OTHER_WORKBOOKS + _WORKBOOK_SUFFIXES:
        raise L3Error(
            "is an old, locked or foreign workbook, which cannot be read. Save it as .xlsx or .csv."
        )
    if (suffix in _CLOSED_SUFFIXES and b"\0" in head) or head.startswith(b"PEPE"):
        raise L3Error("is in an instrument's own binary format. Export it as text, CSV or JCAMP-DX.")
    text = read_text(path)
    if suffix == ".json":
        return _json_curves(text)
    for signature, read in _TEXT_READERS:
        if signature.search(text[:_SIGNATURE_LENGTH]):
            return read(text)
    return table_curves(spreadsheet_cells.text_rows(text))


def _workbook_curves(path: Path, sheet: str | None) -> list[Curve]:
    sheets, found = spreadsheet_cells.sheet_rows(path), {}
    if sheet is not None and sheet not in sheets:
        raise L3Error(f"has no sheet {sheet!r}. Choose from: {', '.join(sheets)}.")
    for name in sheets if sheet is None else [sheet]:
        try:
            found[name] = table_curves(sheets[name])
        except NoWavelengths:
            if name == (sheet or list(sheets)[-1]) and not found:
                raise
        except L3Error as error:
            raise L3Error(f"sheet {name!r}: {error}") from None
    if len(found) > 1:
        raise L3Error(f"has spectra on the sheets {', '.join(found)}. Keep one, or choose with --variable.")
    return next(iter(found.values()))


def _json_curves(text: str) -> list[Curve]:
    """The layout of rawtoaces: spectral_data.index.main names the curves in spectral_data.data.main."""
    try:
        document = json.loads(text)["spectral_data"]
        names, table = document["index"]["main"], document["data"]["main"]
        grid, values = np.array(list(table), float), np.array(list(table.values()), float)
        values = values.reshape(len(grid), len(names))
    except json.JSONDecodeError as error:
        raise L3Error(f"is not valid JSON (line {error.lineno}: {error.msg}). Correct it.") from None
    except (RecursionError, OverflowError, LookupError, TypeError, ValueError, AttributeError):
        raise L3Error(
            "is not in the layout of rawtoaces. It needs names in spectral_data.index.main, and as many "
            "numbers for each wavelength in spectral_data.data.main."
        ) from None
    if not values.size:
        raise L3Error("has no curves in spectral_data.data.main. Save it again.")
    grid_nm, unit = to_nm(grid, strays=True), unit_of_heading(str(document.get("units")))
    return [Curve(str(name), grid_nm, row, unit) for name, row in zip(names, values.T, strict=True)]


def _array_curves(path: Path, variable: str | None) -> list[Curve]:
    """ISET's `wavelength`, `data` and `filterNames`, any vector and matrix like them, or one table."""
    with array_files.open_variables(path) as found:
        grids = array_files.wavelength_names(found)
        count = math.prod(found[grids[0]].shape) if grids else None
        names = [
            name
            for name, item in found.items()
            if item.numeric and name not in grids and (count in item.shape if grids else item.rank == 2)
            if item.rank <= 2
        ]
        wanted = [name for name in names if name == (variable or "data")]
        names = wanted if wanted or variable else names
        if len(names) != 1:
            remedy = "Choose one with --variable" if names or variable else "Save `wavelength` and `data`"
            raise L3Error(f"does not hold just one array of spectra. {array_files.listing(found)} {remedy}.")
        check_count(math.prod(found[names[0]].shape))
        values = np.atleast_2d(found[names[0]].load().squeeze()).astype(float)
        if not grids:
            return table_curves([[spreadsheet_cells.cell_text(value) for value in row] for row in values])
        grid_nm = to_nm(found[grids[0]].load(), grids[0], strays=True)
        if values.shape == (count, count) and names != ["data"]:
            raise L3Error(f"{names[0]} is square, so its spectra could be rows or columns. Save it as CSV.")
        values = values.T if len(values) == count else values
        labels = next((found[key].load().ravel() for key in ("filterNames", "names") if key in found), ())
    # ISET names a filter by its colour's letter, and its editor appends _custom_.
    titles = [str(label).strip().removesuffix("_custom_") for label in labels]
    titles = titles if len(titles) == len(values) else [""] * len(values)
    units = [unit_of_heading(title) or unit_of_heading(names[0]) for title in titles]
    return [Curve(title, grid_nm, row, unit) for title, row, unit in zip(titles, values, units, strict=True)]
