"""Cameras as a factory might make them: with shifted curves and more crosstalk."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from l3.errors import L3Error
from l3.simulation import Camera, Router, Setup, Spectra
from l3.simulation.sensor import collect
from l3.simulation.spectral.spectra import GRID_NM, PHOTONS_PER_JOULE
from l3.util.arrays import Array

SPECIMENS = 4
_MOST_SHIFT_NM, _MOST_CROSSTALK = 50, 0.3
_BALANCING_STEPS = 4


@dataclass(frozen=True)
class Tolerance:
    """Each curve may lie `shift_nm` from its design, and pixels may leak `crosstalk` more of their charge."""

    shift_nm: float
    crosstalk: float = 0.02

    @classmethod
    def of(cls, given: float | Sequence[float] | None) -> "Tolerance | None":
        if given is None:
            return None
        try:
            tolerance = cls(*np.ravel(np.array(given, float)).tolist())
            if 0 <= tolerance.shift_nm <= _MOST_SHIFT_NM and 0 <= tolerance.crosstalk <= _MOST_CROSSTALK:
                return tolerance
        except (TypeError, ValueError):
            pass
        raise L3Error(
            f"a tolerance of {given!r:.60} is impossible. Give a shift of up to {_MOST_SHIFT_NM} nm, "
            f"and perhaps a crosstalk of up to {_MOST_CROSSTALK}, as 5,0.02."
        )

    def specimen(self, setup: Setup, number: int) -> Camera:
        """One corner of the tolerance: all curves move up, all down, or neighbours move opposite ways.

        It is balanced as a factory balances each module, so its white gives the codes of the design's.
        """
        design, curves, seen = setup.camera, setup.camera.efficiencies, setup.camera.curves.values
        places = np.argsort(np.argsort(seen @ GRID_NM / seen.sum(axis=1).clip(1e-30)))
        shifts_nm = self.shift_nm * (-1) ** (number + places * (number // 2))
        curves = np.array(
            [np.interp(GRID_NM - nm, GRID_NM, own) for nm, own in zip(shifts_nm, curves, strict=True)]
        )
        leaky = design.replace(crosstalk=min(design.sensor.crosstalk + self.crosstalk, 0.8))
        if router := design.router:
            leaky = leaky.replace(
                router=Router(router.wavelengths_nm + self.shift_nm * (-1) ** number, router.response)
            )
        photons = setup.illuminant.values[0] * PHOTONS_PER_JOULE
        wanted = _flat_field(design, photons)
        for _ in range(_BALANCING_STEPS):  # crosstalk couples the channels
            found = _flat_field(_with_curves(leaky, curves), photons)
            curves *= np.divide(wanted, found, np.ones(len(found)), where=found > 0)[:, None]
        return _with_curves(leaky, curves)


def _flat_field(camera: Camera, photons: Array) -> Array:
    """Each channel's mean electrons in a light, up to a common factor."""
    sites = camera.cfa.indices(*camera.cfa.shape)
    tile = collect(camera, (camera.curves.values @ photons * camera.exposures_s)[sites])
    return np.asarray(np.bincount(sites.ravel(), tile.ravel()) / np.bincount(sites.ravel()))


def _with_curves(camera: Camera, curves: Array) -> Camera:
    channels = {
        name: channel.replace(curve=Spectra(GRID_NM, own.clip(0, 1)), centre_nm=None, fwhm_nm=None, peak=None)
        for (name, channel), own in zip(camera.channels.items(), curves, strict=True)
    }
    return camera.replace(channels=channels)
