"""How large a table is, where the caller leaves that to the preset."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from l3.errors import L3Error
from l3.table.geometry import MAX_PATCH, Geometry
from l3.training.data.dataset import Examples
from l3.training.settings import PRESETS, Settings
from l3.training.table.colour_matrices import plan_contexts

_NORMAL_EQUATIONS_BYTES = 600 << 20
_FAST_FILTER_BYTES = 18_000_000  # for a tile of more than `_MANY_CHANNELS`; the whole file stays under 20 MB
_MANY_CHANNELS = 16


class Size(NamedTuple):
    """The settings that decide what a table costs."""

    patch: int
    block: int
    features: int = 0
    classes: int = 1


@dataclass(frozen=True)
class Problem:
    """What the choice of a row depends on."""

    photographs: bool
    noisy: bool
    smoothed: bool
    tile_shape: tuple[int, int]
    channels: int
    in_blocks: bool  # colours come in blocks, as in quad Bayer
    rarest_share: float  # of the pixels, for the channel that has the fewest

    @classmethod
    def of(cls, examples: Examples, settings: Settings) -> "Problem":
        cfa = examples.input.cfa
        return cls(
            photographs=not examples.linear,
            noisy=examples.noise.read > 0,
            smoothed=settings.smooth,
            tile_shape=cfa.shape,
            channels=len(cfa.channels),
            in_blocks=len(cfa.channels) > 1 and not np.ptp(cfa.indices(2, 2)),
            rarest_share=np.bincount(cfa.indices(*cfa.shape).ravel()).min() / math.prod(cfa.shape),
        )


class Row(NamedTuple):
    """Sizes for fast, balanced and best. None leaves that preset to the rows below."""

    method: str
    suits: Callable[[Problem], bool]
    sizes: tuple[Size | None, ...]


def _five_by_five(method: str, size: Size) -> Row:
    """Blocks of 2×2 meet this tile in 25 phases, as single pixels do, and take four times the weights."""
    return Row(method, lambda p: p.tile_shape == (5, 5) and p.channels > _MANY_CHANNELS, (size, None, None))


def _anything_else(method: str) -> Row:
    presets = (Settings.of(method, preset) for preset in PRESETS)
    sizes = tuple(Size(own.patch, own.block, own.features, own.classes) for own in presets)
    return Row(method, lambda p: True, sizes)


# The first row that suits decides. Smoothing averages away much of the noise, so a smoothed table needs fewer
# classes, and a smaller patch unless some channel is sparse.
ROWS = (
    _five_by_five("l3", Size(7, 1, 16, 32)),
    Row(
        "l3",
        lambda p: p.photographs and p.in_blocks,
        (Size(8, 2, 21, 42), Size(10, 2, 32, 64), Size(14, 2, 128, 341)),
    ),
    Row(
        "l3",
        lambda p: p.photographs and (p.noisy or max(p.tile_shape) > 2),
        (Size(8, 2, 16, 32), Size(10, 2, 24, 48), Size(14, 2, 96, 256)),
    ),
    Row("l3", lambda p: p.photographs, (Size(6, 2, 16, 24), Size(8, 2, 24, 24), Size(12, 2, 96, 256))),
    Row(
        "l3",
        lambda p: p.channels > 8 and p.smoothed,
        (Size(8, 2, 16, 32), Size(10, 2, 24, 32), Size(14, 2, 96, 256)),
    ),
    Row("l3", lambda p: p.channels > 8, (Size(8, 2, 16, 32), Size(10, 2, 24, 48), Size(14, 2, 96, 256))),
    Row(
        "l3",
        lambda p: p.smoothed and p.rarest_share > 0.2 and not p.in_blocks,
        (Size(6, 2, 16, 32), Size(6, 2, 24, 32), Size(10, 2, 96, 256)),
    ),
    Row("l3", lambda p: p.smoothed, (Size(6, 2, 16, 32), Size(8, 2, 24, 32), Size(12, 2, 96, 256))),
    _anything_else("l3"),
    _five_by_five("thesis", Size(7, 1)),
    _anything_else("thesis"),
    _five_by_five("global", Size(7, 1)),
    _anything_else("global"),
)


def sized(settings: Settings, examples: Examples, given: dict[str, Any]) -> Settings:
    """Fill in what the caller has not `given`: from `ROWS`, then to cover the tile and to fit in memory."""
    given = {name: value for name, value in given.items() if value is not None}
    problem, column = Problem.of(examples, settings), PRESETS.index(settings.preset)
    suitable = (row.sizes[column] for row in ROWS if row.method == settings.method and row.suits(problem))
    size = next(filter(None, suitable))
    if "patch" not in given:
        block = given.get("block", size.block)
        settings = replace(settings, block=block, patch=size.patch + (size.patch - block) % 2)
    settings = replace(
        settings, features=given.get("features", size.features), classes=given.get("classes", size.classes)
    )

    while not geometry_of(examples, settings).channel_masks.any(axis=1).all():
        if "patch" in given or settings.patch + 2 > MAX_PATCH:
            cfa = examples.input.cfa
            raise L3Error(f"a patch of {settings.patch} misses some channels of {cfa}. Use a larger one.")
        settings = replace(settings, patch=settings.patch + 2)
    return replace(settings, classes=_classes_that_fit(settings, examples, "classes" in given))


def geometry_of(examples: Examples, settings: Settings) -> Geometry:
    return Geometry(examples.input.cfa, settings.patch, settings.block, examples.symmetric)


def _classes_that_fit(settings: Settings, examples: Examples, given: bool) -> int:
    geometry = geometry_of(examples, settings)
    estimates = geometry.block**2 * len(examples.output.channels)
    bytes_per_number = 4 * geometry.phase_classes * len(plan_contexts(examples))  # over a class's filters
    most = max(1, _NORMAL_EQUATIONS_BYTES // (bytes_per_number * (geometry.taps + estimates) ** 2))
    if given and settings.classes > most:
        raise L3Error(f"{settings.classes} classes take too much memory with this tile. Use at most {most}.")
    if not given and settings.preset == "fast" and len(geometry.cfa.channels) > _MANY_CHANNELS:
        most = min(most, max(1, _FAST_FILTER_BYTES // (bytes_per_number * geometry.taps * estimates)))
    return min(settings.classes, most)
