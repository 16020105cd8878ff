"""The arrays that a search may propose, and the steps from one to the next."""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from l3.cfa import CFA
from l3.errors import L3Error, suggest
from l3.simulation import Camera, Channel
from l3.training.design.constraints import (
    MAX_FILTERS,
    Constraints,
    centres_within,
    checked_bounds,
    envelope_of,
    palette_of,
)
from l3.training.design.curves import (
    FEATURE_NM,
    MAX_CURVES,
    Basis,
    band_nm,
    plain,
    sampled,
    smooth_curves,
)
from l3.util.arrays import Array

MAX_SIDE = 8
_WIDTHS_NM = 30.0, 250.0
_ROUTED_FEATURE_NM = 25.0


class Candidate(NamedTuple):
    """A filter's number at each site, row by row, and the (centre, width) in nm of each Gaussian filter."""

    sites: tuple[int, ...]
    bands: tuple[tuple[float, float], ...] = ()


class Space:
    """The candidates that satisfy some constraints. The palette's filters are numbered first."""

    def __init__(self, camera: Camera, constraints: Constraints) -> None:
        self.start, self.shape = camera, tuple(constraints.tile or camera.cfa.shape)
        if len(self.shape) != 2 or not all(1 <= side <= MAX_SIDE for side in self.shape):
            raise L3Error(f"the tile is {self._size}. Give a --tile of 1 to {MAX_SIDE} pixels a side.")
        if camera.router and np.mod(self.shape, camera.router.period).any():
            sites = "x".join(map(str, camera.router.period[::-1]))
            raise L3Error(
                f"the tile is {self._size}. Give a --tile that is a multiple of the router's {sites}."
            )
        curves = constraints.free_form or (constraints.centres_nm, constraints.widths_nm) != (None, None)
        if not curves and (constraints.peak, constraints.envelope) != (None, None):
            raise L3Error(
                "a peak or an envelope is for Gaussian or free filters. Add --centres or --free-form."
            )
        if constraints.feature_nm is not None and not (
            constraints.free_form and 5 <= constraints.feature_nm <= 1000
        ):
            raise L3Error("a least feature is for free filters, from 5 to 1000 nm. Give it with --free-form.")
        self.widths_nm = checked_bounds("widths", constraints.widths_nm or _WIDTHS_NM, 5, 1000)
        default: Mapping[str, Channel] = {} if curves else camera.channels
        self.palette = palette_of(camera, default if constraints.palette is None else constraints.palette)
        self.channels = constraints.channels
        if curves and self.channels is None:
            self.channels = max(len(camera.channels), min(math.prod(self.shape), 4) * constraints.free_form)
        self.free = (self.channels or 0) - len(self.palette) if curves else 0
        if curves and self.free < 1:
            raise L3Error(
                f"a palette of {len(self.palette)} leaves none of {self.channels} channels for a new "
                "filter. Raise --channels."
            )
        if max(len(self.palette), self.channels or 0) > MAX_FILTERS:
            raise L3Error(f"there are over {MAX_FILTERS} filters. Use fewer.")
        self.names = (*self.palette, *(f"F{number + 1}" for number in range(self.free)))
        if len(set(self.names)) < len(self.names):
            raise L3Error("the palette has a name that a new filter takes (F1, F2, ...). Rename it.")
        self.least = self._least(constraints.minimum)
        self.basis, self.centres_nm = Basis(self.palette, ()), (0.0, 0.0)
        if self.free:
            self._envelope = sampled(envelope := envelope_of(camera, constraints))
            self.centres_nm = centres_within(constraints.centres_nm, band_nm(envelope))
            feature_nm = (
                (constraints.feature_nm or FEATURE_NM) if constraints.free_form else self.widths_nm[0]
            )
            self.basis = Basis(self.palette, smooth_curves(envelope, feature_nm, MAX_CURVES - MAX_FILTERS))
        elif camera.router:  # which shapes every filter's curve anew at each site
            passed = Channel(curve=(sampled(self.basis.efficiencies.max(axis=0)),)).efficiency()
            self.basis = Basis(
                self.palette, smooth_curves(passed, _ROUTED_FEATURE_NM, MAX_CURVES - MAX_FILTERS)
            )

    @property
    def _size(self) -> str:
        return "x".join(map(str, self.shape[::-1]))

    def _least(self, minimum: Mapping[str, int]) -> Array:
        """The fewest pixels of each filter, once it is certain that some tile satisfies everything."""
        least, pixels = np.full(len(self.names), int(self.free > 0)), math.prod(self.shape)
        if not self.names:
            raise L3Error("the palette is empty. Name some filters, such as R,G,B,W.")
        for name, count in minimum.items():
            if name not in self.names:
                raise L3Error(
                    f"the minimum names {name!r}, which is not in the palette. {suggest(name, self.names)}"
                )
            if not 0 <= count <= pixels:
                raise L3Error(f"a {self._size} tile cannot have at least {count} pixels of {name}. Lower it.")
            least[self.names.index(name)] = max(count, self.free > 0)
        named = int(np.count_nonzero(least))
        if self.channels is not None and not max(named, 1) <= self.channels <= len(self.names):
            raise L3Error(
                f"no tile has {self.channels} channels: the palette has {len(self.names)} filters, and the "
                f"minimum counts need {named}. Change --channels."
            )
        needed = least.sum() + (self.channels or named) - named
        if needed > pixels:
            raise L3Error(
                f"no tile satisfies the constraints: they need {needed} pixels, and a {self._size} tile has "
                f"{pixels}. Use a larger tile, fewer channels or lower minimum counts."
            )
        return least

    def allows(self, candidate: Candidate) -> bool:
        """Whether a candidate has the right counts."""
        counts = np.bincount(candidate.sites, minlength=len(self.names))
        return bool((counts >= self.least).all()) and self.channels in (None, np.count_nonzero(counts))

    def filters(self, candidate: Candidate) -> dict[str, Channel]:
        """All the filters that a candidate's numbers stand for."""
        bands = [
            Channel(curve=(self._envelope,), centre_nm=centre, fwhm_nm=width)
            for centre, width in candidate.bands
        ]
        return dict(zip(self.names, [*self.palette.values(), *bands], strict=True))

    def tiled(self, sites: Sequence[int] | Array, filters: Mapping[str, Channel]) -> Camera:
        """The starting camera with a whole tile of the filters that `sites` number."""
        cfa = CFA(tuple(map(tuple, np.array(self.names)[np.reshape(sites, self.shape)].tolist())))
        imbalance = self.start.sensor.green_imbalance if {"R", "G"} <= set(cfa.channels) else 0
        return self.start.replace(cfa=cfa, channels=filters, green_imbalance=imbalance)

    def camera(self, candidate: Candidate, name: str) -> Camera:
        """The starting camera with a candidate's array."""
        return finished(self.tiled(candidate.sites, self.filters(candidate)), name)

    def own_sites(self) -> Array | None:
        """The starting camera's channel at each site, if its tile repeats within the space's."""
        cfa = self.start.cfa
        return None if np.mod(self.shape, cfa.shape).any() else cfa.indices(self.shape[0], self.shape[1])

    def own_start(self) -> Camera | None:
        """The starting camera's curves as free ones, with the commonest split until there are enough."""
        sites, curves = self.own_sites(), [plain(own) for own in self.start.channels.values()]
        if sites is None or self.palette or len(curves) > self.free:
            return None
        while len(curves) < self.free:
            commonest = np.bincount(sites.ravel()).argmax()
            places = np.flatnonzero(sites == commonest)
            sites.flat[places[len(places) // 2 :]] = len(curves)
            curves.append(curves[commonest])
        return self.tiled(sites, dict(zip(self.names, curves, strict=True)))

    def canonical(self, sites: Array, bands: Array) -> Candidate:
        """One candidate for all that are equal up to a shift, a mirror, a turn or the filters' order."""
        fixed, numbers = len(self.palette), np.arange(len(self.names))
        bands = np.column_stack(
            [bands[:, 0].round().clip(*self.centres_nm), bands[:, 1].round().clip(*self.widths_nm)]
        )
        order = np.lexsort(bands.T[::-1])
        numbers[fixed + order] = np.arange(fixed, len(self.names))
        orders = _symmetries(self.shape)[: 1 if self.start.router else None]  # a router stays where it is
        variants = numbers[sites.ravel()][orders]
        first = variants[np.lexsort(variants.T[::-1])[0]]
        return Candidate(tuple(first.tolist()), tuple(map(tuple, bands[order].tolist())))

    def draw(self, rng: np.random.Generator) -> Candidate:
        """A random candidate. Half are repeats of a smaller tile, as good arrays often nearly are."""
        while True:
            period = [side // 2 if side % 2 == 0 and rng.random() < 0.3 else side for side in self.shape]
            repeats = np.floor_divide(self.shape, period)
            least = -(-self.least // repeats.prod())
            spare = rng.permutation(np.flatnonzero(least == 0))
            named = int(np.count_nonzero(least))
            count = self.channels or min(
                len(self.names), max(named, int(rng.integers(3, 7))), math.prod(self.shape)
            )
            least[spare[: min(count - named, max(0, math.prod(period) - least.sum()))]] = 1
            if least.sum() > math.prod(period):
                continue
            used = np.flatnonzero(least)
            extra = rng.choice(used, math.prod(period) - least.sum(), p=rng.dirichlet(np.ones(len(used))))
            sites = rng.permutation(np.r_[np.arange(len(least)).repeat(least), extra]).reshape(period)
            places = (np.arange(self.free) + rng.random(self.free)) / max(self.free, 1)
            widths_nm = np.exp(np.interp(rng.random(self.free), [0, 1], np.log(self.widths_nm)))
            bands = np.column_stack([np.interp(places, [0, 1], self.centres_nm), widths_nm])
            if self.allows(candidate := self.canonical(np.tile(sites, repeats), bands)):
                return candidate

    def vary(self, candidate: Candidate, rng: np.random.Generator) -> Candidate:
        """A candidate a step or a few away, which may break the constraints."""
        sites, bands = np.array(candidate.sites), np.array(candidate.bands).reshape(-1, 2)
        for _ in range(rng.geometric(0.6)):
            if self.free and rng.random() < 0.75:
                size, band = math.exp(rng.uniform(-4, -1)), bands[rng.integers(self.free)]
                band[0] += rng.normal(0, size) * (self.centres_nm[1] - self.centres_nm[0])
                band[1] *= math.exp(rng.normal(0, 2 * size))
                continue
            first, second = self._twins(rng)
            if rng.random() < 0.5:
                sites[first], sites[second] = sites[second], sites[first]
            else:
                sites[first] = rng.integers(len(self.names))
        return self.canonical(sites, bands)

    def _twins(self, rng: np.random.Generator) -> Array:
        """Two sites, each perhaps with its twin half a tile on, so that a step can keep a lattice regular."""
        half = [side // 2 * rng.integers(2) if side % 2 == 0 else 0 for side in self.shape]
        places = rng.integers(self.shape, size=(2, 1, 2)) + np.array([[0, 0], half])
        return np.asarray(np.ravel_multi_index(tuple(np.moveaxis(places, -1, 0)), self.shape, mode="wrap"))

    def starting_candidate(self) -> Candidate | None:
        """The starting camera's own array, if it is one of the candidates."""
        same = all(self.palette.get(name) == channel for name, channel in self.start.channels.items())
        if self.free or not same or (sites := self.own_sites()) is None:
            return None
        numbers = np.array([self.names.index(name) for name in self.start.channels])
        candidate = self.canonical(numbers[sites], np.empty((0, 2)))
        return candidate if self.allows(candidate) else None


def finished(camera: Camera, name: str) -> Camera:
    """A named camera, with a tile that repeats within itself cut to its period.

    Under a router, a filter gets a name for each kind of light that it sees.
    """
    if camera.router:
        return camera.with_sites_apart().replace(name=name)
    rows = np.array(camera.cfa.tile)
    for axis, side in enumerate(rows.shape):
        period = next(step for step in range(1, side + 1) if (np.roll(rows, step, axis) == rows).all())
        rows = rows.take(range(period), axis)
    return camera.replace(cfa=CFA(tuple(map(tuple, rows.tolist()))), name=name)


@cache
def _symmetries(shape: tuple[int, int]) -> Array:
    """Every shift, mirror and turn of a tile that keeps its shape, as orders of its sites."""
    sites = np.arange(math.prod(shape)).reshape(shape)
    turned = [np.rot90(each, turns) for each in (sites, sites.T) for turns in range(4)]
    kept = [each for each in turned if each.shape == shape]
    return np.array([np.roll(each, shift, (0, 1)).ravel() for each in kept for shift in np.ndindex(shape)])
