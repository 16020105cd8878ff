"""The training crops that baselines are tuned on, and a chain's score on them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import islice

import numpy as np
from scipy import ndimage

from l3.simulation import Scene, Setup, training_scenes
from l3.training.evaluation.baselines.colour_matrix import FIT_STRIDE, perceptual_fit, sampled
from l3.training.evaluation.metrics import rmse
from l3.training.evaluation.metrics.spatial_cielab import Viewer, xyz_to_lab
from l3.training.evaluation.scoring import clip, xyz_matrix
from l3.util.arrays import Array

CROPS = 16
_GRID = 4
_CROP_PX = 56
_CONTEXT_PX = 160  # a crop is cut from so large a part, whose mean is the stated luminance
_CLIPPED_REACH_PX, _CLIPPED_WEIGHT = 9, 0.01


def tuning_crops(scenes: Iterable[Scene] | None, seed: int) -> list[Scene]:
    """`CROPS` small parts of some scenes, or of the built-in training scenes."""
    if scenes is None:
        return _built_in_crops(seed)
    rng, chosen = np.random.default_rng(seed), list(islice(scenes, CROPS))
    parts = []
    for number in range(CROPS):
        scene = chosen[number % len(chosen)]
        top, left = (
            int(rng.integers(max(size - _CONTEXT_PX, 0) + 1)) for size in (scene.height, scene.width)
        )
        part = scene.crop(top, left, _CONTEXT_PX, _CONTEXT_PX)
        parts.append(replace(part, data=np.array(part.data[:])))
    return parts


@lru_cache(maxsize=1)
def _built_in_crops(seed: int) -> list[Scene]:
    return tuning_crops(training_scenes(seed), seed)


class TuningSet:
    """A patchwork of noisy training crops at one luminance. Alternate crops form two folds."""

    def __init__(
        self,
        setup: Setup,
        scenes: Sequence[Scene],
        luminance_cd_m2: float,
        samples_per_degree: float,
        seed: int,
    ) -> None:
        height, width = (-(-_CROP_PX // period) * period for period in setup.camera.cfa.shape)
        parts, times_s = [], []
        for number, scene in enumerate(scenes):
            capture = setup.capture(scene, luminance_cd_m2, seed=seed * CROPS + number)
            times_s.append(capture.exposure_s)
            rows, columns = (
                _middle(size, side, period)
                for size, side, period in zip(
                    capture.ideal.shape, (height, width), setup.camera.cfa.shape, strict=False
                )
            )
            codes, ideal = (each[np.ix_(rows, columns)] for each in (capture.raw.codes, capture.ideal))
            fold = np.full((height, width, 1), number % 2 == 1)
            parts.append((codes, ideal, np.zeros_like(ideal) + capture.white, fold))
        self.codes, ideal, white, self._odd = (_patchwork(pieces) for pieces in zip(*parts, strict=True))
        self._output, self._to_xyz = setup.output, xyz_matrix(setup.output)
        self._ideal = clip(ideal, self._output)
        # No matrix can mend a clipped colour, and trying to spoils the others.
        input, channels = setup.input, setup.input.cfa.indices(*self.codes.shape)
        full = (self.codes >= input.ceilings[channels]) & (np.array(input.neutral)[channels] <= 1)
        self._weights = np.where(ndimage.maximum_filter(full, _CLIPPED_REACH_PX), _CLIPPED_WEIGHT, 1)
        mean_level = luminance_cd_m2 / setup.white_luminance_cd_m2
        self._blown_share = min(mean_level * float(np.mean(times_s)) / setup.camera.sensor.exposure_s, 1) ** 2
        if self._to_xyz is not None:
            self._viewer = Viewer(ideal.shape, white @ self._to_xyz.T, samples_per_degree)
            self._seen = self._viewer.xyz(self._ideal @ self._to_xyz.T)
            self._ideal_lab = xyz_to_lab(self._seen, self._viewer.white_xyz)

    def error(self, planes: Array, matrix: Array) -> float:
        """Of H×W×C planes through an O×C matrix: mean S-CIELAB for colour, and RMSE otherwise."""
        return self._error(planes @ matrix.T.astype(np.float32))

    def held_out_error(self, planes: Array) -> float:
        """The `error` of a fitted matrix on crops that it has not seen: each fold gets the other's."""
        odd = self._odd.ravel()[::FIT_STRIDE]
        of_even, of_odd = (planes @ matrix.T.astype(np.float32) for matrix in self._fits(planes, ~odd, odd))
        return self._error(np.where(self._odd, of_even, of_odd))

    def fit(self, planes: Array) -> Array:
        """The colour matrix that gives these planes the least `error`, noise and all."""
        return self._fits(planes, slice(None))[0]

    def _error(self, image: Array) -> float:
        image = clip(image, self._output)
        if self._to_xyz is None:
            return rmse(self._ideal, image)
        errors = self._viewer.error(self._ideal_lab, image @ self._to_xyz.T)
        return float(np.average(errors, weights=self._weights))

    def _fits(self, planes: Array, *folds: Array | slice) -> list[Array]:
        """A matrix for each selection of the sampled pixels."""
        if self._to_xyz is None:
            channels, ideal = sampled(planes), sampled(self._ideal)
            return [np.linalg.lstsq(channels[fold], ideal[fold], rcond=1e-5)[0].T for fold in folds]
        blurred = self._viewer.blur(np.moveaxis(planes, 2, 0)[:, None]).reshape(planes.shape[2], 3, -1)
        channels, weights = blurred[..., ::FIT_STRIDE].T, self._weights.ravel()[::FIT_STRIDE]
        seen, whites = sampled(self._seen), sampled(self._viewer.white_xyz)
        blown, matrices = self._to_xyz @ self._output.white, []
        for fold in folds:
            samples = channels[fold], seen[fold], whites[fold], weights[fold]
            matrices.append(np.linalg.solve(self._to_xyz, perceptual_fit(*samples, blown, self._blown_share)))
        return matrices


def _middle(size: int, side: int, period: int) -> Array:
    """`side` places from the middle of an axis that start a tile; a short axis repeats."""
    start = max(size - side, 0) // 2 // period * period
    return (start + np.arange(side)) % (size // period * period)


def _patchwork(pieces: Sequence[Array]) -> Array:
    return np.vstack([np.hstack(pieces[start : start + _GRID]) for start in range(0, len(pieces), _GRID)])
