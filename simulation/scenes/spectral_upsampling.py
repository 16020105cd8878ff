"""Photographs lifted to spectra."""

from collections.abc import Iterator
from importlib.resources import files

import numpy as np
from PIL import Image
from scipy import sparse

from l3.colour import decode_srgb
from l3.errors import L3Error
from l3.simulation.scene import Scene
from l3.simulation.scenes.materials import (
    RANK,
    WAVELENGTHS_NM,
    basis,
    coefficients,
    materials,
    mixed_scene,
    to_linear_srgb,
)
from l3.simulation.scenes.textures import fractal
from l3.util.arrays import Array

_STEPS = 24  # of the table of chromaticities, from 0 to 1
_NEIGHBOURHOOD = 0.07  # in chromaticity
_FAR_RED_NM = 670
_STRIP_PIXELS = 2**16
_FLARE = 0.003  # no real surface is as black as a clipped photograph

# scikit-image's files, and the sizes that each is used at. Shrinking hides JPEG blocks and sharpens.
_PHOTOGRAPHS = {
    "astronaut.png": (1.0, 0.6),
    "motorcycle_left.png": (1.0, 0.55),
    "coffee.png": (1.0, 0.6),
    "chelsea.png": (1.0, 0.7),
    "rocket.jpg": (0.6,),
    "ihc.png": (0.5,),
    "camera.png": (0.8,),
    "coins.png": (0.9,),
}
# The photographs are mostly red and orange, which these turn blue, green, purple and teal.
_HUE_EXCHANGES = (2, 1, 0), (1, 0, 2), (1, 2, 0), (2, 0, 1)


def lift(linear_srgb: Array, name: str = "photograph", seed: int = 0) -> Scene:
    """A reflectance scene that has the colours of an H×W×3 picture under D65.

    Each pixel mixes measured materials of about its chromaticity. Which ones varies with `seed` and slowly
    across the picture, so that one colour has many spectra, as in the world.
    """
    if linear_srgb.ndim != 3 or linear_srgb.shape[2] != 3 or not np.isfinite(linear_srgb).all():
        raise L3Error(f"{name}: is not H×W×3 finite numbers. Give a linear sRGB picture.")
    rng = np.random.default_rng(seed)
    height, width = linear_srgb.shape[:2]
    first, second = _metamers(rng), _metamers(rng)
    dull = _dull_in_infrared((first + second) / 2)
    field = Image.fromarray(fractal((16, 16), rng, 1.5)).resize((width, height), Image.Resampling.BICUBIC)
    blend = (0.5 + 0.5 * np.tanh(np.asarray(field))).reshape(-1, 1)
    colours = linear_srgb.reshape(-1, 3)
    data = np.empty((height * width, RANK), np.float32)
    for start in range(0, len(data), _STRIP_PIXELS):
        strip = slice(start, start + _STRIP_PIXELS)
        weights = _table_weights(np.maximum(colours[strip], 0, dtype=np.float32))
        data[strip] = weights @ first + blend[strip] * (weights @ (second - first))
        _limit_infrared(data[strip], weights, dull)
    return mixed_scene(data.reshape(height, width, RANK), name)


def photographs(rng: np.random.Generator) -> Iterator[Scene]:
    """The training photographs: each as it is, then smaller, turned and with its hues exchanged."""
    orders = iter(_HUE_EXCHANGES)
    for file, sizes in _PHOTOGRAPHS.items():
        for number, size in enumerate(sizes):
            picture = bundled_picture(file, size)
            if picture.shape[2] == 1:
                picture = picture ** rng.uniform(0.88, 1.12, 3) * rng.uniform(0.75, 1, 3)
            if number:
                picture = np.rot90(picture, int(rng.choice([1, 3])))[..., next(orders)]
            name = f"{file.partition('.')[0]}-{number + 1}"
            yield lift(picture + _FLARE, name, int(rng.integers(2**31)))


def bundled_picture(file: str, size: float = 1.0) -> Array:
    """One of the pictures in scikit-image's wheel, in linear light and scaled by `size`: H×W×channels."""
    with (files("skimage") / "data" / file).open("rb") as stream, Image.open(stream) as image:
        planes = [
            decode_srgb(np.asarray(band, np.float32) / 255).astype(np.float32) for band in image.split()
        ]
        shape = round(image.width * size), round(image.height * size)
    scaled = [np.asarray(Image.fromarray(plane).resize(shape, Image.Resampling.LANCZOS)) for plane in planes]
    return np.asarray(np.stack(scaled, axis=-1).clip(0))


def _nodes() -> Array:
    """The table's chromaticities (r, g, 1 − r − g)."""
    red, green = np.indices((_STEPS + 1, _STEPS + 1)).reshape(2, -1) / _STEPS
    return np.stack([red, green, 1 - red - green], axis=1)


def _metamers(rng: np.random.Generator) -> Array:
    """Coefficients of one plausible spectrum for each node of the table."""
    to_colour = basis() @ to_linear_srgb()
    known = coefficients(materials().values)
    known /= (known @ to_colour).sum(axis=1, keepdims=True)
    distances = ((_nodes()[:, None] - known @ to_colour) ** 2).sum(axis=2)
    weights = rng.lognormal(0, 1.5, len(known)) / (distances + _NEIGHBOURHOOD**2) ** 3
    return _on_nodes(weights @ known / weights.sum(axis=1, keepdims=True), np.inf)


def _dull_in_infrared(table: Array) -> Array:
    """The same colours, from spectra that reflect no more beyond the red than they do somewhere before."""
    peaks = (table @ basis())[:, WAVELENGTHS_NM < _FAR_RED_NM].max(axis=1, keepdims=True)
    return _on_nodes(table, np.where(WAVELENGTHS_NM < _FAR_RED_NM, np.inf, peaks))


def _on_nodes(table: Array, most: Array | float) -> Array:
    """Reach each node's colour by the likeliest change of spectrum, in turn with keeping it within bounds."""
    to_colour, known = basis() @ to_linear_srgb(), coefficients(materials().values)
    known /= (known @ to_colour).sum(axis=1, keepdims=True)
    correction = np.linalg.lstsq(known @ to_colour, known, rcond=None)[0]
    for _ in range(20):
        table = coefficients((table @ basis()).clip(0.003, most))
        table += (_nodes() - table @ to_colour) @ correction
    return np.asarray(table, np.float32)


def _limit_infrared(pixels: Array, weights: Array, dull: Array) -> None:
    """A dark dye's spectrum, scaled up for a light pixel, would reflect more infrared than falls on it."""
    to_far = basis()[:, WAVELENGTHS_NM >= _FAR_RED_NM][:, ::4].astype(np.float32)
    peaks = (to_far.T @ pixels.T).max(axis=0)
    others = weights[over := np.flatnonzero(peaks > 1)] @ dull
    excess = peaks[over] - (to_far.T @ others.T).max(axis=0)
    shares = (peaks[over] - 1) / np.maximum(excess, peaks[over] - 1)
    pixels[over] += shares[:, None] * (others - pixels[over])


def _table_weights(colours: Array) -> Array:
    """Bilinear weights of the table's nodes, times each pixel's R + G + B. They keep its colour exactly."""
    total = colours.sum(axis=1, keepdims=True)
    place = colours[:, :2] * _STEPS / np.maximum(total, 1e-20)
    corner = np.minimum(np.floor(place), _STEPS - 1)
    r, g = (place - corner).T
    weights = np.stack([(1 - r) * (1 - g), (1 - r) * g, r * (1 - g), r * g], axis=1) * total
    nodes = (corner[:, :1] * (_STEPS + 1) + corner[:, 1:] + (0, 1, _STEPS + 1, _STEPS + 2)).astype(np.int32)
    starts = np.arange(0, nodes.size + 1, 4)
    matrix: Array = sparse.csr_array(
        (weights.ravel(), nodes.ravel(), starts), (len(colours), (_STEPS + 1) ** 2)
    )
    return matrix
