"""The parts of a rendering's error: colour, detail and noise.

Two images lie between the ideal and the rendering. In the *flat* one, each pixel has the colour that the
pipeline gives a large noise-free patch of that pixel's light. The *clean* one is the rendering of a frame
without noise. Colour error leads from the ideal to the flat image, detail error from there to the clean one,
and noise from there to the rendering.
"""

import numpy as np

from l3.simulation import Setup, read_out
from l3.training.evaluation.scoring import Renders
from l3.util.arrays import Array

_PATCHES, _PATCH_PX = 32, 16
_CANDIDATES = 4096  # pixels among which the patches' colours are chosen
_RIDGE = 1e-4
_DITHER_STEPS = 0.7548776662, 0.5698402910  # the R2 sequence, which is even over any part of a frame


def clean_codes(setup: Setup, electrons: Array) -> Array:
    """Read out ...×H×W×C electrons without noise.

    A dim scene spans few codes, and only noise hides their steps, so a fine dither takes its place.
    """
    rows, columns = (
        np.arange(size) * step for size, step in zip(electrons.shape[-3:-1], _DITHER_STEPS, strict=True)
    )
    dither_codes = ((rows[:, None] + columns) % 1 - 0.5)[..., None]
    dither_e = dither_codes.astype(np.float32) / setup.camera.codes_per_electron.astype(np.float32)
    return read_out(setup.camera, electrons + dither_e, None)


class FlatPatches:
    """Flat patches in some of the colours of H×W×C electrons, from which the rest are interpolated."""

    def __init__(self, setup: Setup, electrons: Array) -> None:
        self._shape, pixels = electrons.shape[:2], electrons.reshape(-1, electrons.shape[2])
        shares = pixels * (setup.camera.codes_per_electron / setup.input.span).astype(np.float32)
        neutral = np.array(setup.input.neutral, np.float32)
        self._levels = (
            np.minimum(shares, np.minimum(neutral, 1)) / neutral
        )  # clipped as a pipeline clips them
        roots = np.sqrt(self._levels.clip(0))
        self._chosen = _spread_out(roots)
        nodes = roots[self._chosen]
        self._nearest = (np.square(nodes).sum(axis=1) - 2 * roots @ nodes.T).argmin(axis=1)
        self._distances = np.square(nodes[:, None] - nodes).sum(axis=2)
        size = [-(-_PATCH_PX // period) * period for period in setup.input.cfa.shape]
        self._codes = clean_codes(setup, np.tile(pixels[self._chosen, None, None], (1, *size, 1)))

    def image(self, pipeline: Renders) -> Array:
        """The flat image, H×W×O. Each patch is a frame of its own, so no smoothing reaches another."""
        colours = np.array([pipeline.render(codes).mean(axis=(0, 1)) for codes in self._codes], np.float64)
        levels = self._levels[self._chosen].astype(np.float64)
        overall = _ridge_fit(levels, colours)
        image = np.empty((len(self._levels), colours.shape[1]), np.float32)
        for number, distances in enumerate(self._distances):
            # A pipeline's matrix changes with the level and with clipping, so near patches count most.
            weights = 1 / np.where(distances > 0, distances, np.inf)[:, None]
            steps, changes = levels - levels[number], colours - colours[number]
            slopes = overall + _ridge_fit(
                weights * steps, weights * (changes - steps @ overall), 100 * _RIDGE
            )
            near = self._nearest == number
            image[near] = colours[number] + (self._levels[near] - levels[number]) @ slopes
        return image.reshape(*self._shape, -1)


def _spread_out(points: Array) -> list[int]:
    """Up to `_PATCHES` of N×C points, each drawn by its squared distance from those before (k-means++)."""
    rng = np.random.default_rng(0)
    candidates = rng.integers(len(points), size=_CANDIDATES)
    chosen: list[int] = []
    distances = np.full(_CANDIDATES, 1e6)
    while len(chosen) < _PATCHES and distances.any():
        chosen.append(int(rng.choice(candidates, p=distances / distances.sum())))
        distances = np.minimum(distances, np.square(points[candidates] - points[chosen[-1]]).sum(axis=1))
    return chosen


def _ridge_fit(inputs: Array, outputs: Array, ridge: float = _RIDGE) -> Array:
    gram = inputs.T @ inputs
    return np.linalg.solve(
        gram + (ridge * gram.diagonal().mean() + 1e-30) * np.eye(len(gram)), inputs.T @ outputs
    )
