"""The `[emva]` section of a camera file: the figures of an EMVA 1288 data sheet, in the sheet's units."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from l3.errors import L3Error, suggest
from l3.simulation.camera import Camera
from l3.simulation.hardware import Section, Sensor
from l3.simulation.noise import ROUNDING_VARIANCE
from l3.simulation.spectral.spectra import GRID_NM
from l3.util.notes import note

_Positive = Annotated[float, Field(gt=0, le=1e12)]
_Amount = Annotated[float, Field(ge=0, le=1e12)]
_Decibels = Annotated[float, Field(gt=0, le=240)]
_Percent = Annotated[float, Field(gt=0, le=100)]
_Wavelength = Annotated[float, Field(ge=300, le=2500)]
_PRINTED_TOLERANCE = 0.15  # sheets round their figures, the dB most of all
_PEDESTAL_DEVIATIONS = 4
_HEADROOM_DEVIATIONS = 3  # saturation is where pixels begin to clip, so the well ends this far above it


class Sheet(Section):
    """A sheet prints most quantities in several units. The first given counts, and the rest check it."""

    quantum_efficiency_percent: _Percent | dict[str, _Percent] | None = None
    wavelength_nm: _Wavelength | dict[str, _Wavelength] | None = None
    gain_dn_per_e: _Positive | None = None
    inverse_gain_e_per_dn: _Positive | None = None
    saturation_capacity_e: _Positive | None = None
    saturation_capacity_ke: _Positive | None = None
    saturation_capacity_photons: _Positive | None = None
    snr_max_db: _Decibels | None = None
    dark_noise_e: _Amount | None = None
    dark_noise_dn: _Amount | None = None
    sensitivity_threshold_e: _Positive | None = None
    sensitivity_threshold_photons: _Positive | None = None
    dynamic_range_db: _Decibels | None = None
    dsnu_e: _Amount | None = None
    dsnu_dn: _Amount | None = None
    prnu_percent: Annotated[float, Field(ge=0, le=20)] | None = None
    dark_current_e_per_s: _Amount | None = None
    dark_current_dn_per_s: _Amount | None = None

    def _check(self) -> None:
        percent = self.quantum_efficiency_percent
        if (
            percent is not None
            and max(percent.values() if isinstance(percent, dict) else [percent], default=0) <= 1
        ):
            raise L3Error(f"quantum_efficiency_percent = {percent} is not in percent. Write 45 for 0.45.")

    def sensor(self, given: Mapping[str, Any]) -> Sensor:
        """The sensor with these figures, and the values `given` under [sensor]."""
        gain = self._settle("gain_dn_per_e", inverse_gain_e_per_dn=lambda value: 1 / value)
        percent = self.quantum_efficiency_percent
        efficiency = percent / 100 if isinstance(percent, float) else None
        capacity_e = self._settle(
            "saturation_capacity_e",
            saturation_capacity_ke=lambda value: 1000 * value,
            saturation_capacity_photons=efficiency and (lambda value: value * efficiency),
            snr_max_db=lambda value: 10 ** (value / 10),
        )
        if capacity_e is None:
            raise L3Error("saturation_capacity_e is missing. Add it.")
        rounding_e2 = ROUNDING_VARIANCE / gain**2 if gain else 0

        def unrounded(noise_e: float) -> float:
            return math.sqrt(max(max(noise_e, 0) ** 2 - rounding_e2, 0))

        noise_e = self._settle(
            "dark_noise_e",
            dark_noise_dn=gain and (lambda value: unrounded(value / gain)),
            sensitivity_threshold_e=lambda value: unrounded(value - 0.5),
            sensitivity_threshold_photons=efficiency and (lambda value: unrounded(value * efficiency - 0.5)),
            dynamic_range_db=lambda value: unrounded(capacity_e / 10 ** (value / 20) - 0.5),
        )
        if noise_e is None:
            raise L3Error("dark_noise_e is missing. Add it.")
        in_electrons = gain and (lambda value: value / gain)
        prnu = (self.prnu_percent or 0) / 100
        figures = {
            "full_well_e": capacity_e
            + _HEADROOM_DEVIATIONS * math.sqrt(capacity_e + (prnu * capacity_e) ** 2),
            "read_noise_e": noise_e,
            "dsnu_e": self._settle("dsnu_e", dsnu_dn=in_electrons),
            "prnu": self.prnu_percent and prnu,
            "dark_current_e_per_s": self._settle("dark_current_e_per_s", dark_current_dn_per_s=in_electrons),
        }
        for key in given.keys() & {key for key, value in figures.items() if value is not None}:
            raise L3Error(f"gives {key}, and so does [sensor]. Keep one.")
        # A sheet's efficiency is that of the whole pixel, and noise that it leaves out is not the thesis's.
        values = {"fill_factor": 1, **{key: value or 0 for key, value in figures.items()}, **given}
        return Sensor(**values | (_converter(values, gain, capacity_e) if gain else {}))

    def _settle(self, key: str, **others: Any) -> float | None:
        """One quantity from `key`, or from `others` by their conversions, which may be None."""
        found = {key: getattr(self, key)}
        for other, convert in others.items():
            if (value := getattr(self, other)) is not None and convert:
                found[other] = convert(value)
            elif value is not None and found[key] is None:
                need = "one quantum_efficiency_percent" if "photons" in other else "gain_dn_per_e"
                raise L3Error(f"{other} needs {need}. Add that, or give {key}.")
        known = [(name, value) for name, value in found.items() if value is not None]
        for name, value in known[1:]:
            if not math.isclose(value, known[0][1], rel_tol=_PRINTED_TOLERANCE):
                note(f"{name} would make {key} {value:.4g}; {known[0][1]:.4g} is used, from {known[0][0]}")
        return float(known[0][1]) if known else None


def with_efficiency(
    camera: Camera,
    percent: float | Mapping[str, float],
    wavelength_nm: float | Mapping[str, float] | None = None,
) -> Camera:
    """The camera with curves scaled to a whole pixel's quantum efficiency at a wavelength, or at their peaks.

    One figure is that of the most sensitive channel, and the others keep their proportion to it.
    """
    curves = dict(zip(camera.cfa.channels, camera.curves.values, strict=True))
    for name in [name for own in (percent, wavelength_nm) if isinstance(own, Mapping) for name in own]:
        if name not in curves:
            raise L3Error(f"the tile has no channel {name!r}. {suggest(name, curves)}")

    def present(name: str) -> float:
        place_nm = wavelength_nm.get(name) if isinstance(wavelength_nm, Mapping) else wavelength_nm
        value = curves[name].max() if place_nm is None else np.interp(place_nm, GRID_NM, curves[name])
        return max(100 * float(value) * camera.sensor.fill_factor, 1e-30)

    if isinstance(percent, Mapping):
        scales = {name: own / present(name) for name, own in percent.items()}
    else:
        scales = dict.fromkeys(curves, percent / max(map(present, curves)))
    channels = dict(camera.channels)
    for name, scale in scales.items():
        if (peak := float(channels[name].efficiency().max()) * scale) > 1 + 1e-9:
            raise L3Error(
                f"that quantum efficiency would take the curve of {name} to {peak:.3g} electrons a photon. "
                "Check the wavelength and `fill_factor`, or give the sensor's own curve."
            )
        channels[name] = channels[name].replace(peak=min(peak, 1))
    return camera.replace(channels=channels)


def _converter(values: Mapping[str, Any], gain: float, capacity_e: float) -> dict[str, Any]:
    """Levels that have the sheet's gain. A depth or a black level that is not given is chosen to fit."""
    for key in values.keys() & {"gain", "clip_level"}:
        raise L3Error(f"gives the gain, which settles {key} of [sensor]. Keep one.")
    stated = Sensor(**{"bits": 16, "black_level": 0, **values})
    span, black = max(round(gain * capacity_e), 1), stated.black_level
    if "black_level" not in values:
        black = math.ceil(_PEDESTAL_DEVIATIONS * gain * math.hypot(stated.read_noise_e, stated.dsnu_e)) + 1
    bits = stated.bits if "bits" in values else min(max((span + black).bit_length(), 8), 16)
    top = (1 << bits) - 1
    if span + stated.black_level > top:
        raise L3Error(
            f"a gain of {gain:.4g} DN/e takes {capacity_e:g} e to code {span + stated.black_level}, beyond "
            f"{bits} bits. Check `bits`, and that the gain is not its inverse."
        )
    black = min(black, top - span)
    white = min(black + max(round(gain * stated.full_well_e), 1), top)
    return {"bits": bits, "black_level": black, "clip_level": white, "full_well_e": (white - black) / gain}
