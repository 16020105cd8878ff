"""Level bands, saturation cases, and the colour that each gives a flat field.

That colour is settled first and shared by all filters of a context, so classes cannot show as blotches and
tile phases cannot show as a pattern. Every context takes neutral to neutral, so a grey ramp has no steps.
"""

import math
from dataclasses import dataclass

import numpy as np

from l3.errors import L3Error
from l3.table.geometry import Geometry
from l3.table.table import MAX_BANDS, MAX_CASES, SATURATED, Contexts
from l3.training.data.dataset import Examples
from l3.util.arrays import Array

_BAND_RATIO = 2.0
_DARKEST_EDGE = 2.0**-12
_CASE_RATIO = 1.5  # channels that saturate within this factor of each other share a case
_CROPS = 8000
_SMOOTHED_PIXELS = 6400  # about so many share a colour after smoothing
_MEAN_RADIUS = 8
_LOCAL_OCTAVES = 0.6


@dataclass(frozen=True)
class ColourMatrices:
    """output = gains[context] · channel means + bias[context]"""

    levels: Array  # contexts: the middle of each one's band
    gains: Array  # contexts × outputs × channels
    bias: Array  # contexts × outputs

    def apply(self, means: Array, contexts: Array) -> Array:
        return np.asarray(np.einsum("noc,nc->no", self.gains[contexts], means) + self.bias[contexts])


def plan_contexts(examples: Examples) -> Contexts:
    """An octave a band, down to where the signal drowns; a case for each group of early channels."""
    edges = np.empty(0)
    if examples.linear:
        darkest = max(examples.noise.read / 3, examples.noise.shot / 2, _DARKEST_EDGE)
        count = int(np.clip(math.log(1 / darkest, _BAND_RATIO), 1, MAX_BANDS - 1))
        edges = _BAND_RATIO ** -np.arange(count, 0, -1.0)
    neutral = np.array(examples.input.neutral)
    cases = np.zeros(len(neutral), np.int32)
    leader = math.inf
    for channel in np.argsort(-neutral, kind="stable"):
        if neutral[channel] > 1 / SATURATED:
            opens = neutral[channel] * _CASE_RATIO < leader and cases.max() < MAX_CASES - 1
            leader = neutral[channel] if opens else leader
            cases[channel] = cases.max() + opens
    return Contexts(edges.astype(np.float32), cases)


def fit_colour_matrices(
    examples: Examples,
    geometry: Geometry,
    contexts: Contexts,
    rng: np.random.Generator,
    *,
    affine: bool,
    smoothed: bool,
    share: float = 1,
) -> ColourMatrices:
    """Wiener colour matrices, which desaturate where a patch has too few photons to tell colours apart."""
    means, ideals, clipped = local_colours(examples, rng, math.ceil(share * _CROPS))
    levels = means.mean(axis=1).clip(_DARKEST_EDGE / 4)
    edges = contexts.band_edges
    middles = np.append(edges, edges[-1] * _BAND_RATIO) / _BAND_RATIO**0.5 if len(edges) else np.array([0.5])
    middles = np.tile(middles, len(contexts) // contexts.bands)
    neutral, white = np.array(examples.input.neutral), np.array(examples.output.white)
    samples = geometry.channel_masks.sum(axis=1).mean(axis=0)
    if smoothed:
        samples = samples / samples.sum() * _SMOOTHED_PIXELS

    gains = np.zeros((len(contexts), len(white), len(neutral)), np.float32)
    bias = np.zeros((len(contexts), len(white)), np.float32)
    if examples.flat_response is not None:
        return ColourMatrices(middles, gains + examples.flat_response.astype(np.float32), bias)
    for context, level in enumerate(middles):
        usable = contexts.usable(context)
        noise = (examples.noise.deviation(level * neutral / neutral.mean()) ** 2 / samples)[usable]
        if affine:
            octaves = np.log2(levels / level) * bool(len(edges))
            weights = np.exp(-0.5 * (octaves / _LOCAL_OCTAVES) ** 2) + 1e-6
            weights *= _unclipped(clipped[:, usable & (contexts.cases > 0)])
            gains[context][:, usable], bias[context] = _affine(means[:, usable], ideals, weights, noise)
            continue
        weights, scale = _unclipped(clipped[:, usable]), np.ones((len(means), 1))
        if examples.linear:
            # Light is linear, so any well-measured colour can stand for the same colour at this level.
            snr = levels / (examples.noise.deviation(levels) + 1 / examples.input.span)
            weights, scale = weights * (snr / 10).clip(0, 1) ** 4, level / levels[:, None]
        colours = means[:, usable] * scale
        gains[context][:, usable] = _anchored(colours, ideals * scale, weights, noise, neutral[usable], white)
    return ColourMatrices(middles, gains, bias)


def local_colours(examples: Examples, rng: np.random.Generator, crops: int) -> tuple[Array, Array, Array]:
    """Channel means and ideal means under a window too smooth to alias, and which channels clip under it."""
    cfa = examples.input.cfa
    radii = [period * math.ceil(_MEAN_RADIUS / period) for period in cfa.shape]
    side = 2 * max(radii)
    window = np.outer(*((radius - np.abs(np.arange(side) + 1 - radius)).clip(0) for radius in radii))
    sites = np.eye(len(cfa.channels), dtype=np.float32)[cfa.indices(side, side)]
    weights = sites * window[..., None]
    batch = examples.draw(rng, crops * (2 * _MEAN_RADIUS) ** 2 // side**2, side)
    if not (np.isfinite(batch.mosaics).all() and np.isfinite(batch.ideals).all()):
        raise L3Error("the training data holds values that are not finite. Remove or repair those pictures.")
    ceilings = (examples.input.ceilings - examples.input.black_level) / examples.input.span
    near_ceiling = batch.mosaics >= sites @ ceilings * SATURATED
    return (
        np.tensordot(batch.mosaics, weights / weights.sum(axis=(0, 1)), 2),
        np.einsum("nyxo,yx->no", batch.ideals, window / window.sum()),
        np.tensordot(near_ceiling, sites, 2) > 0,
    )


def _unclipped(clipped: Array) -> Array:
    """Weights that leave out clipped colours, unless there are no others."""
    return np.asarray(~clipped.any(axis=1) + 1e-6)


def _anchored(
    colours: Array, ideals: Array, weights: Array, noise: Array, neutral: Array, white: Array
) -> Array:
    """The Wiener matrix among those that take `neutral` exactly to `white`."""
    power, cross = _moments(colours, ideals, weights, noise)
    system = np.block([[power, neutral[:, None]], [neutral, 0]])
    return np.linalg.solve(system, np.vstack([cross, white]))[:-1].T


def _affine(colours: Array, ideals: Array, weights: Array, noise: Array) -> tuple[Array, Array]:
    centre, ideal_centre = (np.average(values, axis=0, weights=weights) for values in (colours, ideals))
    gains = np.linalg.solve(*_moments(colours - centre, ideals - ideal_centre, weights, noise)).T
    return gains, ideal_centre - gains @ centre


def _moments(colours: Array, ideals: Array, weights: Array, noise: Array) -> tuple[Array, Array]:
    weighted = colours.T * (weights / weights.sum())
    power = weighted @ colours
    return power + np.diag(noise + 1e-9 * power.trace() + 1e-30), weighted @ ideals
