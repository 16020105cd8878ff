"""The curves that a camera file can name: those of a file, the Nikon's measured ones, and models."""

from functools import cache
from pathlib import Path
from typing import get_args

import numpy as np

from l3.errors import about
from l3.simulation.formats.spectra_files import read_spectra
from l3.simulation.formats.units import Unit
from l3.simulation.spectral.reference_data import colour_science
from l3.simulation.spectral.spectra import GRID_NM, Spectra, on_grid
from l3.util.arrays import Array

# A front-lit photodiode: blue is lost at the surface, and infrared passes through the thin active layer.
_SILICON_NM = np.arange(300, 1101, 50)
_SILICON_QE = (0, 0.12, 0.36, 0.56, 0.72, 0.82, 0.88, 0.87, 0.8, 0.68, 0.54, 0.4, 0.27, 0.15, 0.07, 0.02, 0)

# Pass bands as (from, to) in nm. Like real pigments, all of them turn clear in the infrared.
_DYES = {
    "r": [(585, 3000)],
    "g": [(490, 585), (790, 3000)],
    "b": [(400, 495), (800, 3000)],
    "c": [(400, 565), (790, 3000)],
    "m": [(400, 485), (595, 3000)],
    "y": [(495, 3000)],
    "ir": [(800, 3000)],
}
_DYE_LEAK = 0.03

BUILT_IN_CURVES = (
    "flat",
    "silicon",
    "ir-cut",
    "dual-band",
    *(f"nikon-5100:{name}" for name in "RGB"),
    *(f"dye:{name.upper()}" for name in _DYES),
)


def is_built_in(name: str) -> bool:
    """Whether `built_in_curve` knows this name, in any letter case."""
    return name.lower() in map(str.lower, BUILT_IN_CURVES)


@cache
def built_in_curve(name: str) -> Array:
    """One of `BUILT_IN_CURVES` on `GRID_NM`."""
    family, _, member = name.lower().partition(":")
    if family == "nikon-5100":
        curves = colour_science().MSDS_CAMERA_SENSITIVITIES["Nikon 5100 (NPL)"]
        return np.asarray(on_grid(curves.wavelengths, curves.values[:, "rgb".index(member)]).clip(0))
    if family == "dye":
        passed = np.sum([_band(low, high, edge_nm=12) for low, high in _DYES[member]], axis=0)
        return np.asarray(_DYE_LEAK + (0.95 - _DYE_LEAK) * passed.clip(0, 1))
    if family == "silicon":
        return on_grid(_SILICON_NM, _SILICON_QE)
    if family == "dual-band":
        return _band(405, 655, edge_nm=4) + _band(830, 872, edge_nm=3)
    return _band(405, 655, edge_nm=6) if family == "ir-cut" else np.ones_like(GRID_NM)


def read_curves(reference: str, folder: Path = Path(), variable: str | None = None) -> Spectra:
    """The curves of `FILE[:CURVE][@UNIT]`, with the path taken from `folder`.

    UNIT is `percent`, `fraction` or `density`. CURVE may also be the first words of several names, so that
    `camspec_database.txt:Nikon D90` gives that camera's R, G and B.
    """
    path, column = split_reference(reference, folder)
    spectra = read_spectra(path, variable=variable, unit=_split_unit(reference, folder)[1])
    names, start = [name.casefold() for name in spectra.names], f"{column.casefold()} "
    if rows := [row for row, name in enumerate(names) if name.startswith(start) and start[:-1] not in names]:
        own = tuple(spectra.names[row][len(start) :] for row in rows)
        return Spectra(spectra.wavelengths_nm, spectra.values[rows], own)
    with about(path):
        return spectra.select(column) if column else spectra


def split_reference(reference: str, folder: Path = Path()) -> tuple[Path, str]:
    """The path of `FILE[:CURVE][@UNIT]`, and the curve's name or an empty string."""
    reference = _split_unit(reference, folder)[0]
    file, _, column = reference.rpartition(":")
    if (folder / reference).exists() or not Path(file).suffix:
        return folder / reference, ""
    return folder / file, column.strip()


def _split_unit(reference: str, folder: Path) -> tuple[str, Unit | None]:
    rest, _, word = reference.rpartition("@")
    for unit in get_args(Unit):
        if rest and word.strip().lower() == unit and not (folder / reference).exists():
            return rest.rstrip(), unit
    return reference, None


def _band(low_nm: float, high_nm: float, edge_nm: float) -> Array:
    rise, fall = np.tanh((GRID_NM - low_nm) / (2 * edge_nm)), np.tanh((GRID_NM - high_nm) / (2 * edge_nm))
    return np.asarray((rise - fall) / 2)
