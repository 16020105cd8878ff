"""What every trainer learns from: pictures, through a camera, toward a target."""

import uuid
from collections.abc import Callable
from dataclasses import astuple, dataclass, field, replace
from functools import cached_property, lru_cache, partial
from typing import Any, Self

import numpy as np

from l3.errors import L3Error
from l3.specs import Input, Noise, Output
from l3.training.data.crop_reservoir import CropReservoir
from l3.training.data.targets import TO_XYZ, Colour, Target
from l3.util.arrays import Array

SMALLEST_SIDE = 16


@dataclass(frozen=True)
class Batch:
    """Crops that start at the tile's first pixel."""

    mosaics: Array  # N×H×W float32, from `Input.normalise`
    ideals: Array  # N×H×W×O float32, in the output's units
    error_weight: Array  # N×H×W float32: an error times this is how much it shows
    noises: Array  # N×2: each crop's shot and read noise
    viewing: Array = field(default_factory=lambda: np.empty(0))  # by crop, what else the target needs

    def __getitem__(self, crops: Array | slice) -> Self:
        return type(self)(*(part[crops] if len(part) else part for part in vars(self).values()))

    def within(self, rows: slice, columns: slice) -> Self:
        mosaics, ideals, weight = (
            a[:, rows, columns] for a in (self.mosaics, self.ideals, self.error_weight)
        )
        return replace(self, mosaics=mosaics, ideals=ideals, error_weight=weight)


@dataclass(frozen=True)
class _Origin:
    identity: uuid.UUID
    make: Callable[[], "Examples"] = field(compare=False)


@lru_cache(maxsize=1)
def _remake(origin: _Origin) -> "Examples":
    """A worker makes the examples once for all the tasks of a training."""
    return origin.make()


class Examples:
    """A source of training data. A preset sets the attributes, gathers pictures and photographs them."""

    input: Input
    output: Output
    noise: Noise
    recipe: dict[str, Any]  # what reproduces these examples, as JSON
    _origin: _Origin
    _reservoir: CropReservoir

    symmetric = True
    """Whether a mirrored or turned example is as likely as the example itself."""

    movable = True
    """Whether pictures may be shifted and blended before they are photographed."""

    any_camera = False
    """Whether each crop has a camera of its own, which leaves a filter more to learn."""

    tone_curve = False
    """Whether the ideal may be a nonlinear function of the light, so that each level needs an offset."""

    channels_to_output: Array | None = None
    """The O×C matrix that gives the ideal from min(level / neutral, 1), if it is no more than that."""

    flat_response: Array | None = None
    """The O×C matrix that a model must apply to a flat field at every level, if it may not learn one."""

    head_start = False
    """Whether a neural filter should start from the shipped one for this tile, if there is one."""

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        examples = super().__new__(cls)
        examples._origin = _Origin(uuid.uuid4(), partial(cls, *arguments, **keywords))
        return examples

    def __reduce__(self) -> tuple[Any, ...]:
        """Travel to a worker as the call that made these examples, and not as their pixels."""
        return _remake, (self._origin,)

    def draw(self, rng: np.random.Generator, count: int, side: int, held_out: bool = False) -> Batch:
        """Random crops of any side, from the training part or from the part held out for validation."""
        return self.photograph(self.pictures(rng, count, side, held_out), rng)

    def pictures(self, rng: np.random.Generator, count: int, side: int, held_out: bool = False) -> Array:
        """N×side×side×K planes, before any camera."""
        return self._reservoir.crops(rng, count, side, held_out, self.symmetric)

    def photograph(self, pictures: Array, rng: np.random.Generator) -> Batch:
        """Each of N×H×W×K pictures gets one exposure, one lens and one level of noise."""
        raise NotImplementedError

    def film(self, views: Array, rng: np.random.Generator) -> Batch:
        """One camera takes the frames of each of N×T×H×W×K views, and they stand in a column."""
        return self.photograph(views.reshape(len(views), -1, *views.shape[3:]), rng)

    def noises(self, count: int) -> Array:
        return np.tile(astuple(self.noise), (count, 1))

    @cached_property
    def target(self) -> Target:
        return (Colour if self.is_colorimetric else Target)(self.output)

    @property
    def linear(self) -> bool:
        """Whether codes count light, as a sensor's do, and are not those of a finished photograph."""
        return self.output.space != "srgb"

    @property
    def needs_smoothing(self) -> bool:
        """Whether the frames can be dim enough for smoothing to pay, unless the caller decides."""
        return self.linear

    @property
    def sensitivity(self) -> float:
        """The RMS response of the pixels to white. Above 1, the output has less noise than the codes."""
        neutral = np.array(self.input.neutral)[self.input.cfa.indices(*self.input.cfa.shape)]
        return float(np.sqrt(np.square(neutral).mean()))

    @property
    def is_colorimetric(self) -> bool:
        """Whether the output is linear colour, whose errors are weighed as in CIELAB."""
        return self.output.space in TO_XYZ


def check_examples(examples: object) -> None:
    if not isinstance(examples, Examples):
        raise L3Error(
            f"cannot train on a {type(examples).__name__}, which does not say its tile and its levels. Give "
            "Simulated(camera), Like(raw file), Photographs(tile, folder), Stacks(tile, folder) for ideal "
            "images, or Pairs(folder) for raw frames with theirs."
        )
