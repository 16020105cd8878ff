"""Examples for a camera that is not known yet: photographs made linear, in any colours and any noise."""

from functools import cache

import numpy as np
from PIL import Image
from scipy import ndimage

from l3.cfa import CFA
from l3.colour import decode_srgb
from l3.errors import L3Error
from l3.specs import Input, Noise, Output
from l3.training.data import drawings
from l3.training.data.camera_stage import fringed, read_out
from l3.training.data.crop_reservoir import crop_of
from l3.training.data.dataset import Batch
from l3.training.data.photographs import Photographs
from l3.training.data.targets import DevelopedPicture
from l3.util.arrays import Array
from l3.util.files import PathLike

_BLACK_LEVEL = 4096  # room for noise below black
# Shot noise against the picture's white, by quantile: most crops are as cameras give them.
_QUANTILES, _SHOTS = (0, 0.03, 0.98, 1), (1e-8, 4e-6, 3e-2, 0.3)
_LEAST_SHOT = 2.0**-24  # against the frame's white
_LOG_READS_TO_SHOT = np.log(0.6), np.log(10)
_NOISE_DOUBT = 0.12  # a frame's noise is known only roughly
_EXPOSURES = 1 / 16, 2.0
_DARK_SHARE, _DARKEST_STOPS = 0.15, 14
_LAMP_SHARE, _LAMP_STOPS = 0.07, (2, 14)
_IDEAL_SHARE = 0.4  # of cameras that are sharp and record sRGB's own primaries, as rendered test sets do
_LEAST_GAIN, _LEAST_SATURATION = 0.3, 0.45  # of red and blue against green; of the filters against sRGB
_SOFTEST_PX, _FRINGE_PX, _IMBALANCE = 0.8, 0.15, 0.012
_DRAWN_SHARE, _DRAWINGS = 0.16, 500
_DULLED_SHARE, _DULLEST, _WIDEST_COLOUR_PX = 0.55, 0.25, 2.0
_REDUCTION, _BUSY_SHARE, _FLAT_SHARE = 0.6, 0.4, 0.04


class LinearPhotographs(Photographs):
    """Linear R, G and B without white balance in, and the same channels out.

    Each crop has a camera of its own: its colours, its exposure, its lens and its noise, which a neural
    filter is told. The error is judged after that camera's white balance and matrix. A sixth of the crops are
    drawn, and some have lamps, so that a filter serves frames of up to 24 bits.

        model = train(LinearPhotographs("RGGB", "photos"), method="neural", preset="best")
    """

    any_camera, _recoloured_share = True, 0.12

    def __init__(self, cfa: CFA | str, folder: PathLike, *, progress: bool = True) -> None:
        super().__init__(cfa, folder, progress=progress)
        cfa = self.input.cfa
        if cfa.channels != ("R", "G", "B"):
            raise L3Error(
                f"tile {str(cfa)!r}: linear photographs have R, G and B. Use --like for other channels."
            )
        self.input = Input(cfa, _BLACK_LEVEL, 65535, (1.0, 1.0, 1.0))
        self.output = Output("camera", cfa.channels, (1.0, 1.0, 1.0))
        self.noise, self.target = Noise(1e-3, 2e-3), DevelopedPicture(self.output)
        self.channels_to_output = np.eye(3)
        self.recipe = {"cfa": str(cfa), "images": self.recipe["images"], "linear": True}
        self._drawing = cache(self._drawn)

    def _variants(self, photo: Array) -> list[Array]:
        """A reduced copy is sharper, in colour too, than what a camera and JPEG leave."""
        size = [max(round(side * _REDUCTION), 1) for side in photo.shape[1::-1]]
        planes = [
            Image.fromarray(photo[..., channel].astype(np.float32)).resize(size, Image.Resampling.LANCZOS)
            for channel in range(3)
        ]
        return [photo, np.dstack(list(map(np.asarray, planes))).clip(0, 1)]

    def _drawn(self, number: int) -> Array:
        rng = np.random.default_rng(number)
        return drawings.drawing(rng, super().pictures(rng, 1, drawings.SIDE, False)[0]).astype(np.float16)

    def pictures(self, rng: np.random.Generator, count: int, side: int, held_out: bool = False) -> Array:
        """In linear sRGB with white at 1, and lamps above it."""
        # Flat crops teach little, so many are the busier of two.
        pairs = super().pictures(rng, 2 * count, side, held_out).reshape(count, 2, side, side, 3)
        detail = np.abs(np.diff(pairs[:, :, ::4, :, 1])).mean((2, 3))
        pictures = pairs[np.arange(count), detail.argmax(1) * (rng.random(count) < _BUSY_SHARE)]
        for number in range(0 if held_out else count):
            if rng.random() < _DRAWN_SHARE:
                pictures[number] = crop_of(self._drawing(int(rng.integers(_DRAWINGS))), rng, side, True)
            if rng.random() < _DULLED_SHARE:
                pictures[number] = _dulled(pictures[number], rng)
            if rng.random() < _FLAT_SHARE:  # walls and skies show the faintest blotch
                wall = pictures[number].mean((0, 1))
                pictures[number] = wall + 0.2 * rng.random() ** 2 * (pictures[number] - wall)
        colours = decode_srgb(pictures).astype(np.float32)
        for number in np.flatnonzero(rng.random(count) < _LAMP_SHARE).tolist():
            colours[number] = _with_lamps(colours[number], rng, rng.uniform(*_LAMP_STOPS))
        return colours

    def photograph(self, pictures: Array, rng: np.random.Generator) -> Batch:
        count, peaks = len(pictures), pictures.max(axis=(1, 2, 3))
        exposures = _EXPOSURES[1] * (_EXPOSURES[0] / _EXPOSURES[1]) ** rng.random(count) ** 1.5
        dark = 2 ** -(rng.uniform(0, _DARKEST_STOPS, count) * (rng.random(count) < _DARK_SHARE))
        exposures *= np.where(peaks > 2, 1.5 / peaks.clip(2), dark)  # lamps clip at times
        real = rng.random(count) > _IDEAL_SHARE
        to_camera = np.array([_colours(rng) if own else np.eye(3) for own in real]) * exposures[:, None, None]
        levels = (pictures.reshape(count, -1, 3) @ to_camera.astype(np.float32).mT).reshape(pictures.shape)
        for number in np.flatnonzero(real):
            levels[number] = ndimage.gaussian_filter(levels[number], rng.uniform(0, _SOFTEST_PX), axes=(0, 1))
        levels = fringed(levels, rng, _FRINGE_PX * real)
        # A low-discrepancy spread of noise over the batch steadies the gradient.
        shots = np.exp(np.interp((np.arange(count) + rng.random(count)) / count, _QUANTILES, np.log(_SHOTS)))
        shots = np.maximum(shots * exposures, _LEAST_SHOT)
        noises = np.column_stack([shots, shots * np.exp(rng.uniform(*_LOG_READS_TO_SHOT, count))])
        imbalance = (_IMBALANCE * rng.random(count) * real)[:, None, None]
        mosaics = read_out(self.input, levels, noises, rng, imbalance=imbalance, rounded=False)
        ideals, told = levels.clip(0, 1), noises * np.exp(rng.normal(0, _NOISE_DOUBT, (count, 2)))
        # An error in what is brighter than the picture's white counts by its ratio.
        brightest = np.maximum(np.maximum(ideals[..., 0], ideals[..., 1]), ideals[..., 2])
        weights = 1 / np.maximum(brightest / exposures[:, None, None], 1).astype(np.float32)
        return Batch(mosaics, ideals, weights, told, np.linalg.inv(to_camera))


def _dulled(picture: Array, rng: np.random.Generator) -> Array:
    """Published photographs are more vivid than most scenes, whose fine detail is mostly in brightness."""
    grey = picture @ np.full((3, 3), 1 / 3, np.float32)
    chroma = ndimage.gaussian_filter(picture - grey, rng.uniform(0, _WIDEST_COLOUR_PX), axes=(0, 1))
    return np.asarray((grey + rng.uniform(_DULLEST, 1) * chroma).clip(0, 1))


def _with_lamps(colours: Array, rng: np.random.Generator, stops: float) -> Array:
    """The brightest parts become windows, or small round lamps are lit, up to `stops` above white."""
    if rng.random() < 0.5:
        luma = ndimage.gaussian_filter(colours[..., 1], rng.uniform(0, 1.5))
        low, high = np.quantile(luma[::3, ::3], np.sort(rng.uniform(0.5, 1, 2)))
        return np.asarray(colours * 2 ** (stops * ((luma - low) / (high - low + 1e-4)).clip(0, 1))[..., None])
    y, x = np.ogrid[: len(colours), : len(colours)]
    for _ in range(rng.integers(1, 5)):
        radius, centre = drawings.log_uniform(rng, 0.7, 24), rng.uniform(0, len(colours), 2)
        beyond = np.hypot(y - centre[0], x - centre[1]) - radius
        glow = drawings.log_uniform(rng, 1e-5, 0.1) / (1 + beyond.clip(0)) ** 3
        tint = rng.random(3) ** rng.choice([0.2, 0.5, 3])
        colours = colours + ((0.5 - beyond).clip(0, 1) + glow)[..., None] * (
            tint * 2 ** (stops - 3 * rng.random())
        )
    return colours


def _colours(rng: np.random.Generator) -> Array:
    """From linear sRGB to a camera whose filters overlap, and whose green is the most sensitive."""
    neighbours = rng.dirichlet([4, 4, 1])[[[0, 1, 2], [2, 0, 2], [2, 1, 0]]]
    saturation = rng.uniform(_LEAST_SATURATION, 1)
    mixes = saturation * np.eye(3) + (1 - saturation) * neighbours / neighbours.sum(1, keepdims=True)
    return np.asarray(np.insert(rng.uniform(_LEAST_GAIN, 1, 2), 1, 1)[:, None] * mixes)
