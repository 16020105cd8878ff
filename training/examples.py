"""What every trainer learns from: an endless supply of noisy mosaics with their ideal images."""

import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any, Self

import numpy as np

from l3.arrays import Array
from l3.colour import D65_XYZ, SRGB_TO_XYZ
from l3.geometry import TURNS, turn
from l3.signals import Input, Noise, Output

SMALLEST_SIDE = 16
BRIGHT_EMPHASIS = 0.35  # errors fall about this fast with light; without it dim scenes decide everything
_HELD_OUT_EVERY = 10
LAB_KNEE = 0.008856  # below this share of white, CIELAB is linear
_XYZ_TO_LAB_SLOPE = np.array([[0, 116, 0], [500, -500, 0], [0, 200, -200]]) / 116 / np.asarray(D65_XYZ)


@dataclass(frozen=True)
class Batch:
    """Square crops that start at the tile's first pixel."""

    mosaics: Array  # N×S×S float32, from `Input.normalise`
    ideals: Array  # N×S×S×O float32, in the output's units
    visibility: Array  # N×S×S float32: an error times this is how much it shows
    whites: Array | None = None  # N: a perfect white in each crop's light, as a share of the output's white


@dataclass(frozen=True)
class _Origin:
    identity: uuid.UUID
    make: Callable[[], "Examples"] = field(compare=False)


@lru_cache(maxsize=1)
def _remake(origin: _Origin) -> "Examples":
    """A worker makes the examples once for all the tasks of a training."""
    return origin.make()


class Examples(ABC):
    """A source of training data. Subclasses set the attributes and implement `draw`."""

    input: Input
    output: Output
    noise: Noise
    recipe: dict[str, Any]  # what reproduces these examples, as JSON
    _origin: _Origin

    symmetric = True
    """Whether a mirrored or turned example is as likely as the example itself."""

    tone_curve = False
    """Whether the ideal may be a nonlinear function of the light, so that each level needs an offset."""

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        examples = super().__new__(cls)
        examples._origin = _Origin(uuid.uuid4(), partial(cls, *arguments, **keywords))
        return examples

    def __reduce__(self) -> tuple[Any, ...]:
        """Travel to a worker as the call that made these examples, and not as their pixels."""
        return _remake, (self._origin,)

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int, side: int, held_out: bool = False) -> Batch:
        """Random crops of any side, from the training part or from the part held out for validation."""

    @property
    def linear(self) -> bool:
        """Whether codes count light, as a sensor's do, and are not those of a finished photograph."""
        return self.output.space != "srgb"

    @property
    def sensitivity(self) -> float:
        """The RMS response of the pixels to white. Above 1, the output has less noise than the codes."""
        neutral = np.array(self.input.neutral)[self.input.cfa.indices(*self.input.cfa.shape)]
        return float(np.sqrt(np.square(neutral).mean()))

    @property
    def for_the_eye(self) -> bool:
        """Whether the output is linear colour, whose errors are weighed as in CIELAB."""
        return self.output.space in ("xyz", "linear-srgb")

    @property
    def error_axes(self) -> Array:
        """An O×O matrix to coordinates in which errors count alike: lightness first, for colour."""
        to_xyz = {"xyz": np.eye(3), "linear-srgb": SRGB_TO_XYZ}.get(self.output.space)
        axes = np.eye(len(self.output.channels)) if to_xyz is None else _XYZ_TO_LAB_SLOPE @ to_xyz
        return np.asarray(axes, np.float32)


def lightness_slope(level: Array, white: Array | float) -> Array:
    """How fast CIELAB lightness rises with `level`, up to a constant factor."""
    return np.asarray(np.maximum(level / white, LAB_KNEE) ** (-2 / 3) / white, np.float32)


class Pool:
    """H×W×K images to crop from, in bounded memory: once it is full, it keeps a random sample."""

    def __init__(self, capacity_bytes: int, seed: int = 0) -> None:
        self._capacity_bytes = capacity_bytes
        self._rng = np.random.default_rng(seed)
        self._kept: list[tuple[float, bool, Array]] = []
        self._offered = 0

    def __len__(self) -> int:
        return len(self._kept)

    def add(self, *parts: Array) -> None:
        """Offer the parts of one picture. Every tenth picture is held out."""
        self._offered += 1
        held_out = self._offered % _HELD_OUT_EVERY == 0
        self._kept += [(self._rng.random(), held_out, np.ascontiguousarray(part)) for part in parts]
        while len(self) > 1 and sum(image.nbytes for *_, image in self._kept) > self._capacity_bytes:
            del self._kept[int(np.argmax([lot for lot, *_ in self._kept]))]

    def crops(self, rng: np.random.Generator, count: int, side: int, held_out: bool, turned: bool) -> Array:
        """N×side×side×K crops. Too few pictures to hold any out serve both purposes."""
        everything = [image for *_, image in self._kept]
        images = [image for _, held, image in self._kept if held == held_out] or everything
        crops = []
        for number in rng.integers(len(images), size=count):
            image = images[number]
            # Corners may lie a little outside, or pixels near the edge would seldom be drawn.
            top, left = (
                min(
                    max(rng.integers(-side // 4, max(size - side, 0) + side // 4 + 1), 0), max(size - side, 0)
                )
                for size in image.shape[:2]
            )
            crop = image[top : top + side, left : left + side]
            if crop.shape[:2] != (side, side):
                lacking = [(0, side - crop.shape[0]), (0, side - crop.shape[1]), (0, 0)]
                crop = np.pad(crop, lacking, "reflect")
            crops.append(turn(crop, int(rng.integers(TURNS))) if turned else crop)
        return np.stack(crops)
