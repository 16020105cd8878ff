"""Examples cut into patches, and the part of each that the filters still have to explain."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from l3.arrays import Array
from l3.geometry import Geometry
from l3.table import Contexts
from l3.training.examples import Examples
from l3.training.flat import FlatResponse

_INNER_SIDE = 24  # small crops, so that a batch sees many places
_SURROUNDED_CROP = 32, 48  # the margin, and the side within it


@dataclass(frozen=True)
class Patches:
    """Noisy patches of one kind."""

    taps: Array  # N × taps
    contexts: Array  # N
    detail: Array  # N × taps: less each channel's mean, and zero for channels that saturate
    residual: Array  # N × (block² · outputs): the ideal, less what the flat response makes of those means
    visibility: Array  # N
    crops: Array  # N: patches with the same number lie close together

    def __len__(self) -> int:
        return len(self.taps)

    def where(self, chosen: Array) -> Self:
        return type(self)(*(values[chosen] for values in vars(self).values()))


@dataclass(frozen=True)
class PatchSource:
    """Everything that is settled before the structure classes."""

    examples: Examples
    geometry: Geometry
    contexts: Contexts
    flat: FlatResponse

    @property
    def kinds(self) -> int:
        return len(self.geometry.members)

    @property
    def noise(self) -> Array:
        """The deviation of a tap in each context, quantisation included."""
        variance = self.examples.noise.deviation(self.flat.levels) ** 2 + self.examples.input.span**-2 / 12
        return np.asarray(np.sqrt(variance, dtype=np.float32))

    def means(self, kind: int) -> Array:
        """The taps × channels matrix that gives each channel's mean."""
        members = self.geometry.members[kind]
        return np.asarray(members / members.sum(axis=0))

    def centring(self, kind: int) -> Array:
        """The symmetric taps × taps matrix that removes each channel's mean."""
        identity = np.eye(self.geometry.taps, dtype=np.float32)
        return np.asarray(identity - self.means(kind) @ self.geometry.members[kind].T)

    def usable_taps(self, kind: int) -> Array:
        """1 for the taps that a filter may weigh: contexts × taps."""
        usable = np.array(
            [self.contexts.usable(context) for context in range(len(self.contexts))], np.float32
        )
        return np.asarray(usable @ self.geometry.members[kind].T)

    def draw(self, rng: np.random.Generator, count: int, held_out: bool = False) -> list[Patches]:
        """About `count` patches in all, by kind."""
        geometry, border = self.geometry, self.geometry.border
        # A crop starts on the tile, so its first block lies a whole number of periods in.
        units = geometry.cell if geometry.surround else geometry.period
        margin, side = _SURROUNDED_CROP if geometry.surround else (border, _INNER_SIDE)
        top, left = (unit * math.ceil(margin / unit) for unit in units)
        height, width = (unit * math.ceil(side / unit) for unit in units)
        crops = math.ceil(count * geometry.block**2 / (height * width))
        batch = self.examples.draw(rng, crops, max(2 * top + height, 2 * left + width), held_out)
        surround = geometry.surround_of(batch.mosaics[:, : 2 * top + height, : 2 * left + width])
        cells = None if surround is None else surround[:, top // units[0] :, left // units[1] :]
        padded = batch.mosaics[:, top - border : top + height + border, left - border : left + width + border]
        inner = np.s_[:, top : top + height, left : left + width]
        ideals, visibility = batch.ideals[inner], batch.visibility[inner][..., None]

        drawn = []
        for kind in range(self.kinds):
            phases = [phase for phase, fold in enumerate(geometry.folds) if fold[0] == kind]
            taps = np.stack([geometry.patches(padded, phase, cells) for phase in phases], 1)
            taps = taps.reshape(-1, geometry.taps)
            targets, shown = (
                np.stack([geometry.blocks(image, phase) for phase in phases], 1).reshape(
                    len(taps), geometry.block**2, -1
                )
                for image in (ideals, visibility)
            )
            contexts = self.contexts.of(taps, geometry, kind)
            means = taps @ self.means(kind)
            detail = taps - means @ geometry.members[kind].T
            if self.contexts.cases.any():
                detail *= self.usable_taps(kind)[contexts]
            residual = (targets - self.flat.apply(means, contexts)[:, None]).reshape(len(taps), -1)
            numbers = np.arange(crops).repeat(len(taps) // crops)
            drawn.append(Patches(taps, contexts, detail, residual, shown.mean(axis=(1, 2)), numbers))
        return drawn
