"""The expected error of a candidate over scenes and light levels, without rendering."""

import hashlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import fft, ndimage

from l3.colour import OPPONENT_TO_XYZ, XYZ_TO_OPPONENT
from l3.errors import L3Error
from l3.simulation import Camera, Channel, Setup
from l3.simulation.metering import landmarks, shortening
from l3.simulation.optics import irradiance_per_radiance
from l3.simulation.sensor import dark_variance_e2
from l3.simulation.spectral.spectra import GRID_NM, PHOTONS_PER_JOULE, interpolation
from l3.specs import Output
from l3.training.design.closed_form import COPIES, FREQUENCIES, TAPS, Mosaic, Solver
from l3.training.design.cross_spectra import KINDS, SIDE, Statistics
from l3.training.design.space import Candidate, Space
from l3.training.evaluation.metrics.spatial_cielab import Viewer, lab_slopes
from l3.training.evaluation.scoring import xyz_matrix
from l3.util.arrays import Array

_FINE = 15 * SIDE  # frequencies a side of the eye's response
_LEVEL_STEP = math.log(2) / 4
_NODE_STEP = math.log(8)  # filters are solved at levels this far apart, and errors interpolated
_EARLY = 1.15  # a channel that saturates this far under the starting camera's white is lost from there on
_PATCH_PEAK = 1.15, 1.8  # a flat and a textured patch's brightest pixel, over its level


class Screen:
    """Scores the tiles of a space under one light: S-CIELAB ΔE, or else the RMSE where white is 1.

    A design cannot gain by giving up range. It shortens its exposure before its fullest filter clips. At a
    fixed exposure, light over the starting camera's white counts for nothing, and a filter that saturates
    sooner is done without from there on.
    """

    def __init__(
        self,
        space: Space,
        statistics: Statistics,
        luminances_cd_m2: Sequence[float],
        setup: dict[str, Any],
        *,
        samples_per_degree: float,
    ) -> None:
        start, sensor = Setup(space.start, **setup), space.start.sensor
        self.space, self._white = space, np.array(start.output.white)
        self._white_cd_m2 = start.white_luminance_cd_m2 if start.fixed_exposure else math.inf
        self._landmarks_cd_m2 = np.outer(landmarks(statistics.crops[:, 2]), luminances_cd_m2)
        counts = np.bincount(statistics.crops[:, 0].astype(int), minlength=KINDS).clip(1)
        half = statistics.spectra[:, :, : SIDE // 2 + 1].reshape(KINDS, -1, *statistics.means.shape[1:])
        self._spectra = np.concatenate([half, statistics.means[:, None]], 1) / counts[:, None, None, None]
        self._spectra *= COPIES[:, None, None]

        own = space.basis.camera(space.start)
        curves = own.curves.values
        area_m2 = sensor.fill_factor * (sensor.pixel_um * 1e-6) ** 2
        photons = (
            irradiance_per_radiance(own.optics) * area_m2 * PHOTONS_PER_JOULE * start.illuminant.values[0]
        )
        # A curve with no end (`flat`) sees only the scenes' range, which the simulator's neutral knows.
        self._electrons = (curves @ photons) * own.exposures_s
        if (endless := curves[:, -1] > 1e-6).any():
            bench = Setup(own, **setup)
            seen = np.array(bench.input.neutral) * bench.input.span / own.codes_per_electron
            self._electrons[endless] = seen[endless] / bench.white_luminance_cd_m2

        self._to_xyz = xyz_matrix(start.output)
        if self._to_xyz is None:
            self.score_name, self._metric = "rmse", plain_metric(start.output)
        else:
            self.score_name, self._metric = "scielab", self._eye(self._to_xyz, samples_per_degree)
        self._log_levels, self._weights = self._level_weights(statistics.crops, luminances_cd_m2)

    def digest(self) -> str:
        """Changes with anything that changes a score."""
        parts = self._spectra, self._electrons, self._metric, self._log_levels, self._weights
        space = self.space
        settings = repr(
            (
                space.start.fingerprint(),
                space.basis.camera(space.start).fingerprint(),
                space.palette,
                space.shape,
                space.free,
            )
        )
        settings += repr((self._white_cd_m2, self._landmarks_cd_m2.tolist()))
        return hashlib.sha256(b"".join(part.tobytes() for part in parts) + settings.encode()).hexdigest()

    def score(self, sites: Sequence[int] | Array, filters: Sequence[Channel]) -> Array:
        """The mean error at each luminance of a tile, with the number of a filter at each of its sites."""
        return self._score(self._mosaic(sites, filters))

    def _level_weights(self, crops: Array, luminances_cd_m2: Sequence[float]) -> tuple[Array, Array]:
        """Log levels, and luminances × kinds × levels: what a relative error there adds to the mean score."""
        kinds, shares, ratios = crops.T
        error_weight = shares.copy()
        if self._to_xyz is not None:
            slopes = lab_slopes(np.r_[1, shares][:, None] * np.ones(3), np.ones(3))[:, 0, 1]
            error_weight *= slopes[1:] / slopes[0]
        levels = np.outer(luminances_cd_m2, ratios)
        steps = np.rint(np.log(levels) / _LEVEL_STEP).astype(int)
        weights = np.zeros((len(levels), KINDS, np.ptp(steps) + 1))
        counted = error_weight * (levels < self._white_cd_m2) / len(crops)
        np.add.at(weights, (np.arange(len(levels))[:, None], kinds.astype(int), steps - steps.min()), counted)
        if not weights.any():
            raise L3Error(f"{self.space.start.name}: saturates at all of these luminances. Give lower ones.")
        return np.arange(steps.min(), steps.max() + 1) * _LEVEL_STEP, weights

    def _eye(self, to_xyz: Array, samples_per_degree: float) -> Array:
        """Aliases × O × O × frequencies: the quadratic form from an error at one frequency to ΔE²."""
        impulse = np.zeros((1, _FINE, _FINE))
        impulse[0, _FINE // 2, _FINE // 2] = 1
        white = to_xyz @ self._white
        blurs = Viewer((_FINE, _FINE), white, samples_per_degree).blur(impulse)
        gains = fft.fft2(fft.ifftshift(blurs.astype(np.float64), (1, 2))).real
        products = gains[:, None] * gains
        # A frequency stands for the cell around it, over which the wide chroma blur changes a lot.
        averaged = ndimage.uniform_filter(products, _FINE // SIDE, mode="wrap", axes=(2, 3))
        aliases = np.argwhere(np.ones(self.space.shape)) / self.space.shape
        y, x = np.moveaxis(np.rint((aliases[:, None] + FREQUENCIES) * _FINE).astype(int) % _FINE, -1, 0)
        seen = np.concatenate([averaged[..., y[:, :-1], x[:, :-1]], products[..., y[:, -1:], x[:, -1:]]], -1)
        to_lab, to_opponent = lab_slopes(white[None], white)[0] @ OPPONENT_TO_XYZ, XYZ_TO_OPPONENT @ to_xyz
        return np.ascontiguousarray(
            np.einsum("ai,ab,abkf,bj->kijf", to_opponent, to_lab.T @ to_lab, seen, to_opponent)
        )

    def _mosaic(self, numbers: Sequence[int] | Array, filters: Sequence[Channel]) -> Mosaic:
        space, sensor, planes = self.space, self.space.start.sensor, len(self._electrons)
        used, sites, mix = self._mixtures(np.ravel(numbers), filters)
        mix = mix * [[filters[number].exposure] for number in used]
        electrons = np.maximum(mix[-1].real @ self._electrons, 1e-12)
        whole = np.zeros((len(mix), len(used) + len(self._white), planes + len(self._white)), mix.dtype)
        whole[:, : len(used), :planes] = mix / electrons[:, None]
        whole[:, len(used) :, planes:] = np.eye(len(self._white))

        gains = sensor.codes_per_electron * np.array([filters[number].gain for number in used])
        exposures_s = sensor.exposure_s * np.array([filters[number].exposure for number in used])
        floor_e2 = dark_variance_e2(sensor, exposures_s, gains)
        y, x = np.moveaxis((np.argwhere(np.ones(space.shape))[:, None] + TAPS) % space.shape, -1, 0)
        full_cd_m2 = (sensor.white_level - sensor.black_level) / gains / electrons
        return Mosaic(
            sites.reshape(space.shape)[y, x],
            whole @ self._spectra @ whole.conj().mT,
            electrons,
            floor_e2,
            full_cd_m2,
        )

    def _mixtures(self, numbers: Array, filters: Sequence[Channel]) -> tuple[Array, Array, Array]:
        """The filter of each of C channels, each site's channel, and the channels as mixtures of the basis.

        Those are 1×C×K or, under a router, `FREQUENCIES` × C × K, and each of its sites has its own channels.
        """
        basis, router = self.space.basis, self.space.start.router
        if router is None:
            used, sites = np.unique(numbers, return_inverse=True)
            return used, sites, basis.mixtures(filters)[None, used]
        places = np.argwhere(np.ones(self.space.shape)) % router.period
        pairs, sites = np.unique(np.column_stack([numbers, places]), axis=0, return_inverse=True)
        window = router.response.shape[3:]
        waves = np.exp(2j * np.pi * FREQUENCIES @ (np.argwhere(np.ones(window)) - np.array(window) // 2).T)
        bands = interpolation(router.wavelengths_nm, GRID_NM, hold=True)
        mixes = [
            waves @ router.collected[y, x].reshape(len(bands), -1).T @ basis.shaded(filters[number], bands)
            for number, y, x in pairs
        ]
        return pairs[:, 0], sites, np.stack(mixes, axis=1)

    def _score(self, mosaic: Mosaic) -> Array:
        fixed = math.isfinite(self._white_cd_m2)
        shortened = shortening(self.space.start.sensor, self._landmarks_cd_m2 / mosaic.full_cd_m2.min())
        logs = self._log_levels + np.log(shortened)[:, None] * (not fixed)  # luminances × levels
        early = fixed & (mosaic.full_cd_m2 * _EARLY < self._white_cd_m2)
        errors = np.zeros(self._weights.shape)
        for kind in np.flatnonzero(self._weights.any(axis=(0, 2))).tolist():
            solver = Solver(mosaic, kind, self._white, self._metric, self.space.shape)
            lost = early & (np.exp(logs)[..., None] * _PATCH_PEAK[kind] > mosaic.full_cd_m2)
            cases = np.where(self._weights[:, kind] > 0, lost.sum(axis=2), -1)
            for case in np.unique(cases[cases >= 0]):
                own = logs[cases == case]
                nodes = np.linspace(own.min(), own.max(), math.ceil(np.ptp(own) / _NODE_STEP) + 1)
                found = []
                for node in nodes:
                    electrons = mosaic.electrons * math.exp(node)
                    noise = (electrons + mosaic.floor_e2) / electrons**2 + self.space.start.sensor.prnu**2
                    found.append(solver.error(noise, lost[cases == case][0]))
                errors[:, kind][cases == case] = np.exp(np.interp(own, nodes, np.log(found)))
        return np.asarray((self._weights * errors).sum(axis=(1, 2)))


class Screens:
    """The screens of one space under each of some lights, which score by their mean."""

    def __init__(self, screens: Sequence[Screen]) -> None:
        self._screens, self.space, self.score_name = screens, screens[0].space, screens[0].score_name

    def digest(self) -> str:
        return "".join(screen.digest() for screen in self._screens)

    def scores(self, candidates: Sequence[Candidate]) -> list[list[float]]:
        """Each candidate's mean error at each luminance."""
        return [self._mean(each.sites, list(self.space.filters(each).values())) for each in candidates]

    def camera_score(self, camera: Camera) -> list[float] | None:
        """The same for any camera, if its tile repeats within the space's and the basis holds its filters."""
        filters, (height, width) = list(camera.channels.values()), self.space.shape
        if np.mod(self.space.shape, camera.cfa.shape).any() or not all(map(self.space.basis.holds, filters)):
            return None
        return self._mean(camera.cfa.indices(height, width).ravel(), filters)

    def _mean(self, sites: Sequence[int] | Array, filters: Sequence[Channel]) -> list[float]:
        """Rounded, so that all machines rank alike."""
        errors: list[float] = (
            np.mean([own.score(sites, filters) for own in self._screens], 0).round(7).tolist()
        )
        return errors


def plain_metric(output: Output) -> Array:
    """The O×O quadratic form to the mean square error over bands or channels, where white is 1."""
    to_bands = np.array(output.basis) if output.basis else np.eye(len(output.white))
    to_bands = to_bands / np.abs(np.array(output.white) @ to_bands).mean()
    return np.asarray(to_bands @ to_bands.T / to_bands.shape[1])
