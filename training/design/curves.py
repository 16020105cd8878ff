"""The filters that can be made for a camera, as mixtures of a few curves."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline

from l3.cfa import CFA
from l3.simulation import Camera, Channel
from l3.simulation.camera import Samples
from l3.simulation.scenes.materials import materials
from l3.simulation.spectral.sensitivities import built_in_curve
from l3.simulation.spectral.spectra import GRID_NM, covered
from l3.util.arrays import Array

FEATURE_NM = 35.0
MAX_CURVES = 64  # the channels of a tile
_STEP_NM = 5
_OPEN_SHARE = 0.5  # of the camera's peak: the infrared cut is open wherever one of its filters passes this
_BAND_SHARE = 0.1  # of the envelope's peak
_SPLINE_WIDTH = 1.445  # at half its height, in knots


def bare_pixel(camera: Camera) -> Array:
    """A pixel's efficiency without a colour filter: silicon's, cut off where the camera's own curves end."""
    own = camera.efficiencies.max(axis=0)
    spanned = np.minimum(np.maximum.accumulate(own), np.maximum.accumulate(own[::-1])[::-1])
    return np.asarray(
        np.maximum(own, built_in_curve("silicon") * (spanned / (_OPEN_SHARE * own.max())).clip(0, 1))
    )


def sampled(efficiency: Array) -> Samples:
    """A curve on `GRID_NM` as a camera file holds it, within the wavelengths that scenes have."""
    values = (efficiency * covered(materials().wavelengths_nm))[::_STEP_NM].round(5).clip(0)
    passed = np.flatnonzero(values).tolist() or [0]
    kept = slice(max(passed[0] - 1, 0), passed[-1] + 2)
    return Samples(wavelengths_nm=GRID_NM[::_STEP_NM][kept].tolist(), values=values[kept].tolist())


def band_nm(envelope: Array) -> tuple[float, float]:
    """From where to where an envelope on `GRID_NM` passes a useful share of the light."""
    low_nm, high_nm = GRID_NM[envelope >= _BAND_SHARE * envelope.max()][[0, -1]]
    return float(low_nm), float(high_nm)


def smooth_curves(envelope: Array, feature_nm: float, most: int) -> tuple[Channel, ...]:
    """Cubic splines that add up to the envelope. No mixture has a peak or a notch under `feature_nm` wide."""
    low_nm, high_nm = band_nm(envelope)
    spans = min(math.floor((high_nm - low_nm) * _SPLINE_WIDTH / feature_nm), most - 1)
    if spans < 1:
        return (Channel(curve=(sampled(envelope),)),)
    knots_nm = low_nm + np.arange(-3, spans + 4) * (high_nm - low_nm) / spans
    splines = BSpline.design_matrix(GRID_NM.clip(*knots_nm[[3, -4]]), knots_nm, 3).toarray().T
    splines[[1, -2]] += splines[[0, -1]]  # the outermost are only tails
    return tuple(Channel(curve=(sampled(spline * envelope),)) for spline in splines[1:-1])


def plain(channel: Channel) -> Channel:
    """A channel's filter, without its own exposure and gain."""
    return channel.model_copy(update={"exposure": 1.0, "gain": 1.0})


@dataclass(frozen=True)
class Basis:
    """K curves: the `given` filters, then `smooth` ones.

    The optics are linear, so once a scene is seen through each of these, it is known through any mixture.
    """

    given: dict[str, Channel]
    smooth: tuple[Channel, ...]

    @cached_property
    def _filters(self) -> list[Channel]:
        return [*map(plain, self.given.values()), *self.smooth]

    @cached_property
    def efficiencies(self) -> Array:
        """K × `GRID_NM`."""
        return np.array([own.efficiency() for own in self._filters])

    @cached_property
    def _unmix(self) -> Array:
        return np.linalg.pinv(self.efficiencies[len(self.given) :], rcond=1e-4)

    def holds(self, channel: Channel) -> bool:
        """Whether `mixtures` can stand for a channel."""
        return bool(self.smooth) or plain(channel) in self._filters

    def mixtures(self, channels: Iterable[Channel]) -> Array:
        """F×K: a given filter is itself, and any other is the nearest mixture of the smooth curves."""
        rows = []
        for channel in map(plain, channels):
            rows.append(row := np.zeros(len(self._filters)))
            if channel in self._filters:
                row[self._filters.index(channel)] = 1
            else:
                row[len(self.given) :] = channel.efficiency() @ self._unmix
        return np.array(rows)

    def shaded(self, channel: Channel, shares: Array) -> Array:
        """N×K: the nearest mixtures of the smooth curves to a filter times each of N curves on `GRID_NM`."""
        return np.pad((shares * channel.efficiency()) @ self._unmix, [(0, 0), (len(self.given), 0)])

    def channel(self, weights: Array) -> Channel:
        """The filter of K weights."""
        if np.count_nonzero(weights) == 1 == weights.max():
            return self._filters[int(weights.argmax())]
        return Channel(
            curve=(sampled(np.maximum(weights @ self.efficiencies, 1e-4 * self.efficiencies[-1])),)
        )

    def camera(self, start: Camera) -> Camera:
        """A camera that has each of the curves as a channel, in their order, and no router."""
        centres_nm = self.efficiencies @ GRID_NM / self.efficiencies.sum(axis=1)
        labels = [*self.given, *(f"{centre_nm:.0f}nm" for centre_nm in centres_nm[len(self.given) :])]
        # Names of one length keep their order, and show in the simulator's messages.
        width = 3 + max(map(len, labels))
        names = [f"{number:02}:{label}".ljust(width) for number, label in enumerate(labels, 1)]
        cfa = CFA(tuple(map(tuple, np.resize(names, (8, 8)).tolist())))
        channels = dict(zip(names, self._filters, strict=True))
        single = {"green_imbalance": 0, "microlens_px": 1, "microlens_imbalance": 0, "phase_pixels": ()}
        return start.replace(cfa=cfa, channels=channels, name="the palette", router=None, **single)
