"""Pictures to draw training crops from, in bounded memory."""

import math

import numpy as np

from l3.table.geometry import SYMMETRIES, dihedral
from l3.util.arrays import Array

_HELD_OUT_EVERY = 10
_PART_SIDE = 1024


class CropReservoir:
    """H×W×K images to crop from, in bounded memory: once it is full, it keeps a random sample.

    Crops start on multiples of `period`.
    """

    def __init__(self, capacity_bytes: int, seed: int = 0, period: tuple[int, ...] = (1, 1)) -> None:
        self._capacity_bytes, self._period = capacity_bytes, period
        self._rng = np.random.default_rng(seed)
        self._kept: list[tuple[float, bool, Array]] = []
        self._offered = 0

    def __len__(self) -> int:
        return len(self._kept)

    def add(self, *images: Array) -> None:
        """Offer the parts or the variants of one picture. Every tenth picture is held out."""
        parts = [part for image in images for strip in _split(image, 0) for part in _split(strip, 1)]
        self._offered += 1
        held_out = self._offered % _HELD_OUT_EVERY == 0
        self._kept += [(self._rng.random(), held_out, np.ascontiguousarray(part)) for part in parts]
        while len(self) > 1 and sum(image.nbytes for *_, image in self._kept) > self._capacity_bytes:
            del self._kept[int(np.argmax([lot for lot, *_ in self._kept]))]

    def crops(self, rng: np.random.Generator, count: int, side: int, held_out: bool, turned: bool) -> Array:
        """N×side×side×K crops. Too few pictures to hold any out serve both purposes."""
        everything = [image for *_, image in self._kept]
        images = [image for _, held, image in self._kept if held == held_out] or everything
        return np.stack(
            [
                crop_of(images[n], rng, side, turned, self._period)
                for n in rng.integers(len(images), size=count)
            ]
        )


def _split(image: Array, axis: int) -> list[Array]:
    """In pieces, so that a sample of a huge picture can be kept."""
    return np.array_split(image, math.ceil(image.shape[axis] / _PART_SIDE), axis)


def crop_of(
    image: Array, rng: np.random.Generator, side: int, turned: bool, period: tuple[int, ...] = (1, 1)
) -> Array:
    # Corners may lie a little outside, or pixels near the edge would seldom be drawn.
    top, left = (
        min(max(rng.integers(-side // 4, room + side // 4 + 1), 0), room)
        for room in (max(size - side, 0) for size in image.shape[:2])
    )
    top, left = top - top % period[0], left - left % period[1]
    crop = image[top : top + side, left : left + side]
    if crop.shape[:2] != (side, side):
        crop = np.pad(crop, [(0, side - crop.shape[0]), (0, side - crop.shape[1]), (0, 0)], "reflect")
    return dihedral(crop, int(rng.integers(SYMMETRIES))) if turned else crop
