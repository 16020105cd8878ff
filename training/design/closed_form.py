"""The error of a mosaic's Wiener filters, in closed form.

At each site of the tile, the filter follows from the scenes' covariances and the sensor's noise. Its response
at each frequency, aliases included, gives the spectrum of the error, which can be weighed as S-CIELAB does.
"""

import math
from dataclasses import dataclass

import numpy as np

from l3.training.design.cross_spectra import SIDE
from l3.util.arrays import Array

_PATCH = 7  # what every output of a default table's block has all round it
_NEUTRAL_PRIOR = 100.0  # keeps neutrals neutral at any noise

TAPS = np.argwhere(np.ones((_PATCH, _PATCH))) - _PATCH // 2
_LAGS = np.argwhere(np.ones((2 * _PATCH - 1, 2 * _PATCH - 1))) - (_PATCH - 1)
_LAG_BETWEEN = (TAPS[:, None] - TAPS + _PATCH - 1) @ [2 * _PATCH - 1, 1]
# Half of the plane, in cycles a pixel, and last the crops' means.
FREQUENCIES = np.r_[np.argwhere(np.ones((SIDE, SIDE // 2 + 1))) / SIDE, [[0, 0]]]
COPIES = np.where(FREQUENCIES[:, 1] % 0.5 > 0, 2, 1)
_LAG_WAVES = np.exp(2j * np.pi * _LAGS @ FREQUENCIES.T)


@dataclass(frozen=True)
class Mosaic:
    """One candidate's filters, in units where a neutral of the patch's level gives 1."""

    taps: Array  # tile sites × patch taps: the channel of each
    # Of the channels and then the target. They are complex where a router moves the light.
    spectra: Array  # kinds × frequencies × planes × planes
    electrons: Array  # by channel, for a neutral of 1 cd/m²
    floor_e2: Array  # by channel, the variance in the dark
    full_cd_m2: Array  # by channel, the neutral that saturates it


class Solver:
    """The Wiener filters of one mosaic for one kind of patch, at any noise.

    `metric` is the quadratic form of an error: O×O, or aliases × O × O × `FREQUENCIES`.
    """

    def __init__(
        self, mosaic: Mosaic, kind: int, white: Array, metric: Array, shape: tuple[int, ...]
    ) -> None:
        self._taps, self._spectra, self._white = mosaic.taps, mosaic.spectra[kind], white
        self._metric, self._shape = metric, shape
        self._channels = channels = len(mosaic.electrons)
        planes = self._spectra.shape[1]
        covariances = np.tensordot(_LAG_WAVES.real, self._spectra.real, 1)
        if np.iscomplexobj(self._spectra):
            covariances -= np.tensordot(_LAG_WAVES.imag, self._spectra.imag, 1)
        self._gram = covariances.take(
            (_LAG_BETWEEN * planes + self._taps[:, :, None]) * planes + self._taps[:, None]
        )
        self._cross = covariances[_LAG_BETWEEN[:, len(TAPS) // 2], self._taps, channels:]
        self._power = covariances[len(_LAGS) // 2, channels:, channels:]
        angles = 2 * np.pi * TAPS @ FREQUENCIES.T
        self._waves = np.stack([np.cos(angles), np.sin(angles)], -1).reshape(len(TAPS), -1)

    def error(self, noise: Array, lost: Array) -> float:
        """The RMS error, for each channel's noise variance and without the `lost` channels."""
        system, diagonal = self._gram + _NEUTRAL_PRIOR, np.arange(len(TAPS))
        system[:, diagonal, diagonal] += np.where(lost, 1e15, noise + 1e-9)[self._taps]
        filters = np.linalg.solve(system, self._cross + _NEUTRAL_PRIOR * self._white)
        if self._metric.ndim == 4:
            return math.sqrt(max(self._visible_power(filters, noise), 1e-12))
        spread = self._gram @ filters + noise[self._taps, None] * filters - 2 * self._cross
        return math.sqrt(
            max((((filters.mT @ spread).mean(axis=0) + self._power) * self._metric).sum(), 1e-12)
        )

    def _visible_power(self, filters: Array, noise: Array) -> float:
        channels, sites, outputs = self._channels, len(filters), len(self._white)
        by_channel = filters.mT[:, :, None] * (self._taps[:, None, None] == np.arange(channels)[:, None])
        responses = by_channel.reshape(-1, len(TAPS)) @ self._waves
        # A response that repeats with the tile moves each frequency to its aliases.
        places = np.argwhere(np.ones(self._shape))
        to_aliases = np.exp(-2j * np.pi * (places / self._shape) @ places.T) / sites
        aliased = to_aliases @ responses.view(np.complex128).reshape(sites, -1)
        # Real spectra let the real and the imaginary part be taken apart, which is faster.
        parts = aliased[None] if np.iscomplexobj(self._spectra) else np.stack([aliased.real, aliased.imag])
        parts = parts.reshape(len(parts), sites, outputs, channels, -1)

        spectra = self._spectra.transpose(1, 2, 0).copy()
        spectra[:channels, :channels, :-1] += np.diag(noise)[..., None] * COPIES[:-1] / SIDE**2
        spread = np.einsum("rkicf,cdf->rkidf", parts, spectra[:channels, :channels])
        powers = np.einsum("rkicf,rkjcf->kijf", spread, parts.conj())
        powers[0] -= 2 * np.einsum("icf,cjf->ijf", parts[0, 0], spectra[:channels, channels:])
        powers[0] += spectra[channels:, channels:]
        return float(np.vdot(powers.real, self._metric))
