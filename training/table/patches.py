"""Examples cut into patches, and the part of each that the filters still have to explain."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from l3.table.geometry import Geometry
from l3.table.table import Contexts, Table
from l3.training.data.dataset import Batch, Examples
from l3.training.table.colour_matrices import ColourMatrices
from l3.util.arrays import Array

_INNER_SIDE = 24  # small crops, so that a batch sees many places
_SMOOTHED_COLOUR_WEIGHT = 0.3


@dataclass(frozen=True)
class Patches:
    """Noisy patches of one phase class."""

    taps: Array  # N × taps
    contexts: Array  # N
    detail: Array  # N × taps: less each channel's mean
    residual: Array  # N × (block² · outputs): the ideal, less the colour of those means
    error_weight: Array  # N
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
    colour_matrices: ColourMatrices
    smoothed: bool = False

    @property
    def error_axes(self) -> Array:
        """Those of the examples. Smoothing removes most errors of colour, so it makes them count less."""
        axes = self.examples.target.axes.copy()
        axes[1:] *= _SMOOTHED_COLOUR_WEIGHT if self.smoothed and self.examples.is_colorimetric else 1
        return axes

    @property
    def phase_classes(self) -> int:
        return self.geometry.phase_classes

    @property
    def noise(self) -> Array:
        """The deviation of a tap in each context, quantisation included."""
        variance = self.examples.noise.deviation(self.colour_matrices.levels) ** 2
        return np.asarray(np.sqrt(variance + self.examples.input.span**-2 / 12, dtype=np.float32))

    def means(self, phase_class: int) -> Array:
        """The taps × channels matrix that gives each channel's mean."""
        masks = self.geometry.channel_masks[phase_class]
        return np.asarray(masks / masks.sum(axis=0))

    def centring(self, phase_class: int) -> Array:
        """The symmetric taps × taps matrix that removes each channel's mean."""
        identity = np.eye(self.geometry.taps, dtype=np.float32)
        return np.asarray(identity - self.means(phase_class) @ self.geometry.channel_masks[phase_class].T)

    def draw(self, rng: np.random.Generator, count: int, held_out: bool = False) -> list[Patches]:
        """About `count` patches in all, by phase class."""
        geometry, border = self.geometry, self.geometry.border
        # A crop starts on the tile, so its first block lies a whole number of periods in.
        top, left = (period * math.ceil(border / period) for period in geometry.period)
        height, width = (period * math.ceil(_INNER_SIDE / period) for period in geometry.period)
        crops = math.ceil(count * geometry.block**2 / (height * width))
        batch = self.examples.draw(rng, crops, max(top + height, left + width) + border, held_out)
        padded = batch.mosaics[:, top - border : top + height + border, left - border : left + width + border]
        inner = np.s_[:, top : top + height, left : left + width]
        ideals, error_weight = batch.ideals[inner], batch.error_weight[inner][..., None]

        drawn = []
        for phase_class, phases in enumerate(geometry.class_phases):
            taps = np.stack([geometry.patches(padded, phase) for phase in phases], 1)
            taps = taps.reshape(-1, geometry.taps)
            targets, shown = (
                np.stack([geometry.blocks(image, phase) for phase in phases], 1).reshape(
                    len(taps), geometry.block**2, -1
                )
                for image in (ideals, error_weight)
            )
            contexts = self.contexts.of(taps, geometry, phase_class)
            means = taps @ self.means(phase_class)
            detail = taps - means @ geometry.channel_masks[phase_class].T
            residual = (targets - self.colour_matrices.apply(means, contexts)[:, None]).reshape(len(taps), -1)
            numbers = np.arange(crops).repeat(len(taps) // crops)
            drawn.append(Patches(taps, contexts, detail, residual, shown.mean(axis=(1, 2)), numbers))
        return drawn


def render_crops(
    table: Table, examples: Examples, rng: np.random.Generator, count: int, side: int, held_out: bool = False
) -> tuple[Array, Batch]:
    """What a table makes of crops, as N×side×side×O, and their examples. The side must be even."""
    geometry = table.geometry
    border, period = geometry.border + geometry.border % 2, geometry.period[0]
    batch = examples.draw(rng, count, period * math.ceil((side + 2 * border) / period), held_out)
    inner = slice(border, border + side)
    # As one tall frame, which is faster. No patch of the inner part reaches another crop.
    images = (
        replace(table, smoothing=None)
        .render(np.vstack(list(batch.mosaics)))
        .reshape(batch.ideals.shape)[:, inner, inner]
    )
    if table.smoothing:
        images = np.moveaxis(table.smoothing.apply(np.moveaxis(images, 3, 0), geometry.block), 0, 3)
    return images, batch.within(inner, inner)
