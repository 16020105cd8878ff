"""Pixels that share light: where a colour router, or any structure over the pixels, sends each wavelength."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from l3.errors import L3Error
from l3.simulation.spectral.spectra import GRID_NM, interpolation
from l3.util.arrays import Array

MAX_WINDOW_PX, MAX_VALUES = 15, 1 << 20
AXES = "rows × columns × wavelengths × height × width"
_ROUNDING = 1e-3  # of a solver's sums
_NEGLIGIBLE = 1e-3  # of a channel's response, in a plane that is then not formed
_WAVELENGTHS_NM = 200, 3000


@dataclass(frozen=True, eq=False, init=False)
class Router:
    """`response[row, column, band]` is the window of pixels that share the light which falls on that site.

    Its values are shares of that light, the site is at its centre, and what they lack of 1 is lost. The
    sites repeat from the frame's top left. The response is linear between `wavelengths_nm`, and held beyond.

        leak = [[0, 0.1, 0], [0.1, 0.6, 0.1], [0, 0.1, 0]]
        camera = load_camera("bayer").replace(router=Router([550], [[[leak]]]))
    """

    wavelengths_nm: Array
    response: Array

    def __init__(self, wavelengths_nm: ArrayLike, response: ArrayLike) -> None:
        bands_nm, shares = _numbers(wavelengths_nm, "wavelengths_nm"), _numbers(response, "response")
        bands_nm = np.atleast_1d(bands_nm)
        low, high = _WAVELENGTHS_NM
        if bands_nm.ndim != 1 or not bands_nm.size or not low <= bands_nm.min() <= bands_nm.max() <= high:
            raise L3Error(f"wavelengths_nm is not a list from {low} to {high}. Give it in nm.")
        if len(np.unique(bands_nm)) < len(bands_nm):
            raise L3Error("wavelengths_nm names a wavelength twice. Give each once.")
        _check_shape(shares.shape, len(bands_nm))
        if shares.min() < -_ROUNDING:
            raise L3Error(f"the response falls to {shares.min():g}. Give shares of power, not fields.")
        totals = (shares := shares.clip(0)).sum(axis=(3, 4))
        if totals.max() > 1 + _ROUNDING:
            row, column, band = np.unravel_index(totals.argmax(), totals.shape)
            raise L3Error(
                f"the response makes light: site [{row}, {column}] passes on {totals.max():.4g} times "
                f"what it gets at {bands_nm[band]:g} nm. Give each pixel's share of a site's light."
            )
        if not totals.any():
            raise L3Error("the response passes no light. Give shares from 0 to 1.")
        order = np.argsort(bands_nm)  # a solver that steps through frequencies lists them falling
        for name, values in ("wavelengths_nm", bands_nm[order]), ("response", shares[:, :, order]):
            values.flags.writeable = False
            object.__setattr__(self, name, values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Router) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(self.response.tobytes())

    def __repr__(self) -> str:
        return f"<l3 Router: {'×'.join(map(str, self.response.shape))}>"

    @property
    def period(self) -> tuple[int, int]:
        """The rows and columns after which it repeats."""
        return self.response.shape[0], self.response.shape[1]

    @cached_property
    def collected(self) -> Array:
        """As `response`, but the share that the pixel at a site gets of each neighbour's light."""
        collected = np.empty_like(self.response)
        reach = np.array(self.response.shape[3:]) // 2
        for place in np.ndindex(*self.response.shape[3:]):
            towards_the_site = self.response[..., -1 - place[0], -1 - place[1]]
            collected[..., place[0], place[1]] = np.roll(towards_the_site, reach - place, axis=(0, 1))
        return collected

    def gains(self, shape: tuple[int, ...]) -> Array:
        """Each of H×W pixels' light in an even field, over that without the router, on `GRID_NM`."""
        by_site = self.collected.sum(axis=(3, 4)) @ interpolation(self.wavelengths_nm, GRID_NM, hold=True)
        return np.asarray(by_site.reshape(-1, len(GRID_NM))[self._sites(shape)])

    def binned(self, side: int) -> Router:
        """The router between side×side groups, each of which is evenly lit."""
        period = [math.lcm(own, side) for own in self.period]
        window = self.response.shape[3:]
        reach = [math.ceil((size // 2) / side) for size in window]
        shape = (
            period[0] // side,
            period[1] // side,
            len(self.wavelengths_nm),
            *(2 * own + 1 for own in reach),
        )
        groups = np.zeros(shape)
        for y, x, down, across in np.ndindex(*period, *window):
            to_y = (y % side + down - window[0] // 2) // side + reach[0]
            to_x = (x % side + across - window[1] // 2) // side + reach[1]
            shares = self.response[y % self.period[0], x % self.period[1], :, down, across]
            groups[y // side, x // side, :, to_y, to_x] += shares / side**2
        return Router(self.wavelengths_nm, groups)

    def to_dict(self) -> dict[str, Any]:
        """The keys of a camera file's `[router]`."""
        return {"wavelengths_nm": self.wavelengths_nm.tolist(), "response": self.response.tolist()}

    def routing(self, sensed: Array, channels: Array | None = None) -> Routing:
        """How to form the C channels that have these weights on `GRID_NM` without the router.

        Without `channels`, each is what a pixel would collect behind its curve, wherever the pixel is. With
        the tile's channel at each site, each keeps the light of its own sites everywhere, as a colour does.
        """
        to_grid = interpolation(self.wavelengths_nm, GRID_NM, hold=True)
        by_band = np.moveaxis(self.collected, 2, -1).reshape(-1, len(to_grid))
        sites = self._sites(self.period if channels is None else channels.shape)
        weights, owners, kernels = [], [], []
        for channel, curve in enumerate(sensed):
            # A few spectral shapes describe the response within one channel, and each needs a plane.
            shapes, sizes, _ = np.linalg.svd(by_band * np.sqrt(to_grid @ np.abs(curve)), full_matrices=False)
            shapes = shapes[:, : max(np.count_nonzero(sizes > _NEGLIGIBLE * sizes[0]), 1)]
            weights.append(shapes.T @ by_band @ to_grid * curve)
            owners += [channel] * shapes.shape[1]
            kernel = shapes.reshape(-1, *self.response.shape[3:], shapes.shape[1])[sites]
            if channels is not None:
                kernel[channels != channel] = kernel[channels == channel].mean(axis=0)
            kernels.append(kernel)
        return Routing(np.concatenate(weights), np.array(owners), np.concatenate(kernels, axis=-1))

    def _sites(self, shape: tuple[int, ...]) -> Array:
        rows, columns = np.indices(shape)
        return np.asarray(rows % self.period[0] * self.period[1] + columns % self.period[1])


@dataclass(frozen=True)
class Routing:
    """N planes for the lens to form, by their `weights` on `GRID_NM`, and the channel of each in `owners`.

    `kernels` is rows × columns × height × width × N: what a pixel at each site takes of each plane around it.
    """

    weights: Array
    owners: Array
    kernels: Array

    def apply(self, planes: Array) -> Array:
        """H×W×N planes to H×W×C channels. The light is mirrored at the frame's edges, as in the lens."""
        rows, columns, down, across, _ = self.kernels.shape
        padded = np.pad(planes, [(down // 2,) * 2, (across // 2,) * 2, (0, 0)], "symmetric")
        to_channels = np.eye(self.owners.max() + 1, dtype=np.float32)[self.owners]
        image = np.zeros((*planes.shape[:2], to_channels.shape[1]), np.float32)
        for row, column, y, x in np.ndindex(rows, columns, down, across):
            if (shares := self.kernels[row, column, y, x].astype(np.float32)).any():
                light = padded[y : y + len(image), x : x + image.shape[1]][row::rows, column::columns]
                image[row::rows, column::columns] += light @ (shares[:, None] * to_channels)
        return image


def _numbers(values: Any, key: str) -> Array:
    try:
        array = np.asarray(values)
    except ValueError:
        raise L3Error(f"{key} has lists of unequal length. Give every window the same size.") from None
    if array.size > MAX_VALUES:
        raise L3Error(f"{key} has {array.size:,} values. Keep to {MAX_VALUES:,}, with fewer wavelengths.")
    if array.dtype.kind not in "fiu" or not np.isfinite(array).all():
        raise L3Error(f"{key} holds more than real, finite numbers. Correct it.")
    return array.astype(np.float64)


def _check_shape(shape: tuple[int, ...], bands: int) -> None:
    given = "×".join(map(str, shape)) or "one number"
    if len(shape) != 5 or shape[2] != bands or 0 in shape:
        raise L3Error(f"the response is {given}. Give {AXES}, with {bands} wavelengths.")
    if any(side % 2 == 0 or side > MAX_WINDOW_PX for side in shape[3:]):
        raise L3Error(f"the response is {given}. Give windows with odd sides up to {MAX_WINDOW_PX}.")
