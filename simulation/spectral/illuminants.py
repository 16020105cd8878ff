"""Lights: CIE illuminants, blackbodies, equal energy, and measured spectra."""

import os
import re
from pathlib import Path
from typing import TypeAlias

import numpy as np

from l3.errors import L3Error, about, suggest
from l3.simulation.spectral.reference_data import LUMENS_PER_WATT, colour_science, observer
from l3.simulation.spectral.sensitivities import read_curves, split_reference
from l3.simulation.spectral.spectra import GRID_NM, PHOTONS_PER_JOULE, Spectra, on_grid
from l3.util.arrays import Array
from l3.util.files import PathLike

Light: TypeAlias = PathLike | Spectra

_VISIBLE_END_NM, _SILICON_END_NM = 750, 1100
_LEAST_LUMENS_PER_WATT = 0.1  # of a visible light
_DAYLIGHT_LUMENS_PER_WATT = 205  # D65, from 380 to 780 nm
_LED_WIDTH = 0.04  # at half its height, as a share of the wavelength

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
    `850nm` is an LED, and `A+2*850nm` is two lights together. Infrared has no luminance, so 1 cd/m² of it is
    the radiance that daylight of 1 cd/m² has in the visible.
    """
    if not isinstance(light, Spectra | str | os.PathLike):
        raise L3Error(
            f"{light!r:.60} is not one light. Give a name, a file or a spectrum; compare takes a list."
        )
    name = ", ".join(light.names[:3]) if isinstance(light, Spectra) else os.fspath(light)
    with about(name):
        energy = _measured(light) if isinstance(light, Spectra) else _named(name)
        return Spectra(GRID_NM, _at_unit_luminance(energy), (name,))


def is_infrared(energy: Array) -> bool:
    """Whether a light on `GRID_NM` is a near-infrared lamp, by which nobody can see."""
    sensed = energy[GRID_NM <= _SILICON_END_NM].sum()
    is_dim = LUMENS_PER_WATT * observer()[1] @ energy < _LEAST_LUMENS_PER_WATT * sensed
    return bool(is_dim and energy[GRID_NM < _VISIBLE_END_NM].sum() < energy.sum() / 2 < sensed)


def luminous(energy: Array) -> Array:
    """The weights that take a reflectance to its luminance in this light."""
    if is_infrared(energy):
        return np.asarray(_DAYLIGHT_LUMENS_PER_WATT * energy)
    return np.asarray(LUMENS_PER_WATT * observer()[1] * energy)


def _at_unit_luminance(energy: Array) -> Array:
    luminance = luminous(energy).sum()
    if not luminance > 1e-9 * energy.sum():
        raise L3Error("gives neither visible nor near-infrared light. Check that it is in nm.")
    return np.asarray(energy / luminance)


def blackbody(temperature_k: float) -> Array:
    """Planck's law on `GRID_NM`, in energy, with a peak of 1."""
    energy = GRID_NM**-5 / np.expm1(1.438777e7 / (GRID_NM * temperature_k))
    return np.asarray(energy / energy.max())


def _named(name: str) -> Array:
    key = name.strip().upper()
    if "+" in name and not split_reference(name)[0].exists():
        return np.asarray(sum(map(_lamp, name.split("+"))))
    if match := re.fullmatch(r"(?:LED[-: ]?)?(\d+(?:\.\d*)?) ?NM", key):
        if not 380 <= (peak_nm := float(match[1])) <= 1050:
            raise L3Error("is out of range. Give an LED from 380nm to 1050nm.")
        return np.asarray(0.5 ** (2 * (GRID_NM - peak_nm) / (_LED_WIDTH * peak_nm)) ** 2)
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
    raise L3Error(
        f"is not an illuminant or a file. {suggest(key, [*tables, 'equal-energy', '2600K', '850nm'])}"
    )


def _lamp(term: str) -> Array:
    """One light of a sum, which may begin with its strength, as in `0.5*A`."""
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*[*×x]\s*(.+)", term)
    strength, name = (float(match[1]), match[2]) if match else (1, term.strip())
    with about(name):
        return strength * _at_unit_luminance(_named(name))


def _measured(light: Spectra) -> Array:
    if len(light) != 1:
        raise L3Error(f"holds {len(light)} spectra. Name one, as FILE:{light.names[0]}.")
    return np.asarray(np.maximum(on_grid(light.wavelengths_nm, light.values[0]), 0))
