"""Examples as in the demosaicking literature: 8-bit photographs, mosaicked as stored."""

import math
import sys
from collections.abc import Mapping, Sequence

import numpy as np

from l3.cfa import CFA
from l3.errors import L3Error
from l3.io.image_files import list_photos, read_photo
from l3.specs import Input, Noise, Output
from l3.training.data.camera_stage import read_out
from l3.training.data.crop_reservoir import CropReservoir
from l3.training.data.dataset import SMALLEST_SIDE, Batch, Examples
from l3.training.data.targets import Target
from l3.util.arrays import Array
from l3.util.files import PathLike
from l3.util.progress import track

_RESERVOIR_BYTES = 500 << 20
_LEAST_ERROR = 0.0045
_MAX_SIGMA = 255
_MAX_SATURATION_GAIN = 3.0

# The primaries that a channel of each name averages.
PRIMARIES = {"R": "R", "G": "G", "B": "B", "C": "GB", "M": "RB", "Y": "RG", "W": "RGB", "P": "RGB"}


def primary_mixes(channels: Sequence[str], primaries: Mapping[str, str] = PRIMARIES) -> Array:
    """The C×3 matrix from red, green and blue to the named channels."""
    mixes = np.array([[primary in primaries[name] for primary in "RGB"] for name in channels], np.float32)
    return np.asarray(mixes / mixes.sum(axis=1, keepdims=True))


class Photographs(Examples):
    """The photographs of a folder under a tile: codes 0..255 in, sRGB 0..1 out.

    Channels C, M and Y are the mean of two primaries, and W or P of all three. Gaussian noise of `sigma`
    codes is added to the mosaic and not clipped.

        model = train(Photographs("RGGB", "photos", sigma=5))
    """

    _recoloured_share = 0.25

    def __init__(self, cfa: CFA | str, folder: PathLike, sigma: float = 0, *, progress: bool = True) -> None:
        cfa = CFA.parse(cfa) if isinstance(cfa, str) else cfa
        if unknown := [name for name in cfa.channels if name not in PRIMARIES]:
            raise L3Error(
                f"tile {str(cfa)!r}: a photograph has no channel {unknown[0]!r}. "
                f"Use {', '.join(PRIMARIES)}, or describe the channel in a camera file."
            )
        if not 0 <= sigma <= _MAX_SIGMA:
            raise L3Error(f"sigma {sigma} is not possible. Give 0 to {_MAX_SIGMA} codes.")
        self._mixes = primary_mixes(cfa.channels)
        self.input = Input(cfa, 0, 255, (1.0,) * len(cfa.channels), margin=math.ceil(5 * sigma))
        self.output = Output("srgb", ("R", "G", "B"), (1.0, 1.0, 1.0))
        self.noise, self.target = Noise(read=sigma / 255), Target(self.output, _LEAST_ERROR)
        self._reservoir = CropReservoir(_RESERVOIR_BYTES)
        count = self._read(folder, progress)
        self.recipe = {"cfa": str(cfa), "images": count, "sigma": sigma}

    def _read(self, folder: PathLike, progress: bool) -> int:
        count = 0
        for path in track(list_photos(folder), "Reading photographs", show=progress):
            photo = read_photo(path)
            if min(photo.shape[:2]) < SMALLEST_SIDE:
                print(f"{path}: skipped, as it is under {SMALLEST_SIDE} pixels a side.", file=sys.stderr)
                continue
            self._reservoir.add(*(np.rint(each * 65535).astype(np.uint16) for each in self._variants(photo)))
            count += 1
        if not count:
            raise L3Error(
                f"{folder}: has no photograph of {SMALLEST_SIDE} pixels a side or more. Add larger ones."
            )
        return count

    def _variants(self, photo: Array) -> list[Array]:
        return [photo]

    def pictures(self, rng: np.random.Generator, count: int, side: int, held_out: bool = False) -> Array:
        """In sRGB, from 0 to 1."""
        ideals = super().pictures(rng, count, side, held_out) * np.float32(1 / 65535)
        if not held_out:
            for number in np.flatnonzero(rng.random(count) < self._recoloured_share):
                ideals[number] = _recoloured(ideals[number], rng)
        return np.asarray(ideals)

    def photograph(self, pictures: Array, rng: np.random.Generator) -> Batch:
        mosaics = read_out(self.input, pictures @ self._mixes.T, noises := self.noises(len(pictures)), rng)
        return Batch(mosaics, pictures, np.ones_like(mosaics), noises)


def _recoloured(crop: Array, rng: np.random.Generator) -> Array:
    """Another hue and a stronger colour: a small collection has few of either, and JPEG dulls fine colour."""
    gain = rng.uniform(1, _MAX_SATURATION_GAIN)
    matrix = gain * np.eye(3)[rng.permutation(3)] + (1 - gain) / 3
    return np.asarray((crop @ matrix.astype(np.float32)).clip(0, 1))
