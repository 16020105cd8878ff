"""Lights: CIE illuminants, blackbodies, equal energy, and measured spectra."""

import os
import re
from pathlib import Path
from typing import TypeAlias

import numpy as np

from l3.errors import L3Error, about, suggest
from l3.simulation.spectral.reference_data import LUMENS_PER_WATT, colour_science, observer
from l3.simulation.spectral.sensitivities import read_curves
from l3.simulation.spectral.spectra import GRID_NM, PHOTONS_PER_JOULE, Spectra, on_grid
from l3.util.arrays import Array
from l3.util.files import PathLike

Light: TypeAlias = PathLike | Spectra

# The CIE tables stop near 780 nm. These lights go on from there as a blackbody of this many kelvin.
_CONTINUED_K = {
    "A": 2856,
    "B": 4874,
    "C": 6774,
    "D50": 5003,
    "D55": 5503,
    "D60": 6000,
    "D65": 6504,
    "D75": 7504,
}


def load_illuminant(light: Light) -> Spectra:
    """A light as spectral radiance in W/sr/m²/nm at 1 cd/m², in 1 nm bands.

    `light` is a CIE name (`D65`, `A`, `FL11`, `LED-B3`), a blackbody (`2600K`), `equal-energy`,
    `equal-photon`, a file of energy against wavelength (`lamp.csv` or `lamps.csv:column`), or one spectrum.
    """
    if not isinstance(light, Spectra | str | os.PathLike):
        raise L3Error(
            f"{light!r:.60} is not one light. Give a name, a file or a spectrum; compare takes a list."
        )
    name = ", ".join(light.names[:3]) if isinstance(light, Spectra) else os.fspath(light)
    with about(name):
        energy = _measured(light) if isinstance(light, Spectra) else _named(name)
        luminance = LUMENS_PER_WATT * observer()[1] @ energy
        if not luminance > 1e-9 * energy.sum():
            raise L3Error("gives no visible light, so it has no luminance. Check that it is in nm.")
    return Spectra(GRID_NM, energy / luminance, (name,))


def blackbody(temperature_k: float) -> Array:
    """Planck's law on `GRID_NM`, in energy, with a peak of 1."""
    energy = GRID_NM**-5 / np.expm1(1.438777e7 / (GRID_NM * temperature_k))
    return np.asarray(energy / energy.max())


def _named(name: str) -> Array:
    key = name.strip().upper()
    if key in ("EQUAL-ENERGY", "E"):
        return np.ones_like(GRID_NM)
    if key == "EQUAL-PHOTON":
        return 1 / PHOTONS_PER_JOULE
    if match := re.fullmatch(r"(?:BLACKBODY[-: ]?)?(\d+(?:\.\d*)?) ?K?", key):
        if not 1000 <= float(match[1]) <= 100_000:
            raise L3Error("is out of range. Give a temperature from 1000K to 100000K.")
        return blackbody(float(match[1]))
    tables = {own.upper(): table for own, table in colour_science().SDS_ILLUMINANTS.items() if " " not in own}
    key = re.sub(r"^F(?=\d)", "FL", key)
    if key in tables:
        energy = on_grid(tables[key].wavelengths, tables[key].values)
        if key in _CONTINUED_K:
            tail, seam = blackbody(_CONTINUED_K[key]), (GRID_NM > 740) & (GRID_NM < 780)
            energy = np.where(GRID_NM < 780, energy, tail * energy[seam].sum() / tail[seam].sum())
        return energy
    if Path(name).suffix:
        return _measured(read_curves(name))
    raise L3Error(f"is not an illuminant or a file. {suggest(key, [*tables, 'equal-energy', '2600K'])}")


def _measured(light: Spectra) -> Array:
    if len(light) != 1:
        raise L3Error(f"holds {len(light)} spectra. Name one, as FILE:{light.names[0]}.")
    return np.asarray(np.maximum(on_grid(light.wavelengths_nm, light.values[0]), 0))
