"""The weights that a layer gives to one source, and the constraints that keep a flat field flat."""

import math
from itertools import product

import numpy as np
import torch
from torch import Tensor, nn

from l3.cfa import CFA
from l3.graph.nodes import MOSAIC, channel_masks, phase_shape
from l3.util.arrays import Array

_WIDE_SPREAD, _NARROW_SPREAD = 8.0, 0.6  # twice a Gaussian's variance, in pixels²


class Term(nn.Module):
    """A kernel of phases × outputs × inputs: a `fixed` part, plus a learned one that starts as `start`."""

    fixed: Tensor | None

    def __init__(self, source: str, side: int, start: Tensor | None, fixed: Array | None = None) -> None:
        super().__init__()
        self.source, self.side = source, side
        self.weight = None if start is None else nn.Parameter(start.contiguous())
        self.register_buffer("fixed", None if fixed is None else tensor(fixed), persistent=False)

    def kernel(self) -> Tensor:
        parts = [part for part in (self.weight, self.fixed) if part is not None]
        return sum(parts[1:], parts[0])

    def imitate(self, kernel: Tensor) -> None:
        """Take the nearest kernel that the constraints allow."""
        if self.weight is not None:
            missing = kernel - self.kernel().detach()  # a weight may serve all four pixels of a block
            self.weight.data.add_(torch.unflatten(missing, 1, (self.weight.shape[1], -1)).mean(2))


class Taps(Term):
    """Filters on the mosaic, for each phase, that are blind to a flat field of any colour."""

    blind: Tensor

    def __init__(self, cfa: CFA, outputs: int, side: int, gain: float) -> None:
        window = tensor(np.exp(-_distances(side, 0, 0) / max(18, side**2 / 3)))
        start = (torch.randn(outputs, side**2) * window * gain / 5).repeat(math.prod(phase_shape(cfa)), 1, 1)
        super().__init__(MOSAIC, side, start)
        blind = np.eye(side**2) - channel_masks(cfa, side).swapaxes(1, 2) @ channel_means(cfa, side)
        self.register_buffer("blind", tensor(blind), persistent=False)

    def kernel(self) -> Tensor:
        return super().kernel() @ self.blind


class Interpolation(Taps):
    """Blind filters on top of a smooth interpolation, whose channels an outputs × channels matrix colours.

    The matrix learns only along `free`, a projection, so that what it gives for white stays as it starts.
    With `whole_block`, the four pixels of a block get the same.
    """

    smooth: Tensor
    colour: Tensor
    free: Tensor
    masks: Tensor

    def __init__(self, cfa: CFA, side: int, colour: Array, free: Array, whole_block: bool) -> None:
        super().__init__(cfa, len(colour) * (1 if whole_block else 4), side, 0)
        places = [(0.0, 0.0)] if whole_block else list(product((-0.5, 0.5), repeat=2))
        pixels = [channel_means(cfa, side, y, x, _NARROW_SPREAD) for y, x in places]
        for name, values in ("smooth", np.stack(pixels, 2)), ("colour", colour), ("free", free):
            self.register_buffer(name, tensor(values), persistent=False)
        self.register_buffer("masks", tensor(channel_masks(cfa, side)), persistent=False)
        self.recolour = nn.Parameter(torch.zeros(colour.shape), requires_grad=bool(free.any()))

    def kernel(self) -> Tensor:
        colour = self.colour + self.recolour @ self.free
        kernel = super().kernel() + (colour @ self.smooth.flatten(2)).view(len(self.smooth), -1, self.side**2)
        return kernel.repeat_interleave(4 // self.smooth.shape[2], 1)

    def imitate(self, kernel: Tensor) -> None:
        self.recolour.data.copy_(kernel[0, ::4] @ self.masks[0].T - self.colour)
        super().imitate(kernel)


class WholeBlock(Term):
    """Gives the four pixels of a block the same, as a source that is not zero on flat fields must."""

    def kernel(self) -> Tensor:
        return super().kernel().repeat_interleave(4, 1)


def channel_means(cfa: CFA, side: int, y: float = 0, x: float = 0, spread: float = _WIDE_SPREAD) -> Array:
    """phases × channels × taps: each channel's mean, weighted towards a point beside the block's centre."""
    distances = np.where(channel_masks(cfa, side) > 0, _distances(side, y, x), 1e6)
    weights = np.exp((distances.min(2, keepdims=True) - distances) / spread) * channel_masks(cfa, side)
    return np.asarray(weights / weights.sum(2, keepdims=True).clip(1))


def tensor(values: Array) -> Tensor:
    return torch.tensor(values, dtype=torch.float32)


def _distances(side: int, y: float, x: float) -> Array:
    """Each tap's squared distance from a point, in pixels from the block's centre."""
    rows, columns = np.indices((side, side)).reshape(2, -1) - (side - 1) / 2
    return np.asarray((rows - y) ** 2 + (columns - x) ** 2)
