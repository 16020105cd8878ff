"""The convolutional network of `--method neural`.

A smooth image, coloured by a matrix that depends on the local light, plus detail from a residual trunk at
half size. The trunk sees only differences from the smooth image and maps zero to zero. So whatever the
weights, a flat field comes out flat, and a neutral one, blown or not, comes out neutral.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from l3.specs import Input, Noise, Output
from l3.table.geometry import Geometry

_RADII = 4, 12  # of the near and the far mean
_TYPICAL_CONTRAST = 0.1
_CONTEXT_WIDTH = 32
_SURROUND_MARGIN = 32
_STRIDES, _KEPT_STRIDES = (1, 2, 4, 8), (2, 8)  # in cells
_LEAST_CELL = 4
_ALIKE_DEVIATIONS = 6
_BLEND_SPEED = 4  # lets the blend change as fast as the rest at the same learning rate


@dataclass(frozen=True)
class Size:
    """The trunk's channels and residual blocks."""

    width: int
    blocks: int


class Convolution(nn.Module):
    """3×3 and without bias. The weight is a matrix, which is what the Muon optimiser takes."""

    def __init__(self, inputs: int, outputs: int, gain: float = 1.0) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(outputs, 9 * inputs) * gain / math.sqrt(9 * inputs))

    def forward(self, x: Tensor, offset: Tensor | None = None) -> Tensor:
        kernel = self.weight.view(len(self.weight), 3, 3, -1).permute(0, 3, 1, 2)
        return functional.conv2d(x, kernel, offset, padding=1)


class Block(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first, self.second = Convolution(width, width), Convolution(width, width, gain=0.3)
        self.threshold = nn.Parameter(torch.full((width,), 0.01))

    def forward(self, x: Tensor) -> Tensor:
        return self.second.forward(self.first.forward(x, -self.threshold.abs()).relu_()).add_(x)


def tent(planes: Tensor, radii: list[int], margin: int) -> Tensor:
    """Blur N×C×H×W planes with a triangle, and drop `margin` pixels on each side.

    A triangle is two boxes, and a box of a×b pixels is a box of a, then one of b with gaps of a.
    """
    for axis, radius in zip((2, 3), radii, strict=True):
        planes = _trim(planes, axis, margin - radius + 1, margin - radius + 1)
        for _ in range(2):
            gap = 1
            while gap < radius:
                count = next(factor for factor in range(2, radius + 1) if radius // gap % factor == 0)
                shifts = [_trim(planes, axis, step * gap, (count - 1 - step) * gap) for step in range(count)]
                planes, gap = sum(shifts[1:], shifts[0]), gap * count
    return planes / math.prod(radii) ** 2


def _trim(planes: Tensor, axis: int, before: int, after: int) -> Tensor:
    return planes[(slice(None),) * axis + (slice(before, -after or None),)]


def surround(planes: Tensor, cell: tuple[int, int], tolerance: float) -> list[Tensor]:
    """Wide means that stop at edges, at half size, from N×C×H×W planes whose cell means are the channels'.

    At each stride, two cells that are alike exchange a quarter of their difference.
    """
    means, kept = functional.avg_pool2d(planes, cell), []
    for stride in _STRIDES:
        for axis, before, after in (3, (stride, 0), (0, stride)), (2, (0, 0, stride, 0), (0, 0, 0, stride)):
            first, second = _trim(means, axis, 0, stride), _trim(means, axis, stride, 0)
            level = torch.minimum(first.mean(1, keepdim=True), second.mean(1, keepdim=True)).clamp(min=0)
            unlikeness = (second - first).abs().mean(1, keepdim=True) / (tolerance / stride + level / 4)
            # A soft test, so that rounding cannot flip it.
            moved = (second - first) * (2 - 1.5 * unlikeness).clamp(0, 1) / 4
            means = means + functional.pad(moved, after) - functional.pad(moved, before)
        if stride in _KEPT_STRIDES:
            kept.append(functional.interpolate(means, scale_factor=(cell[0] / 2, cell[1] / 2)))
    return kept


class Network(nn.Module):
    """Normalised N×H×W mosaics to N×O×(H − 2·margin)×(W − 2·margin) images. H and W are even.

    An output depends on the pixels up to `reach` beyond the margin, and on where the grid of `cell`s lies.
    """

    tile: Tensor
    neutral: Tensor
    white: Tensor

    def __init__(self, input: Input, output: Output, noise: Noise, size: Size) -> None:
        super().__init__()
        cfa, self.noise, self.size, self.linear = input.cfa, noise, size, output.space != "srgb"
        channels, outputs = len(cfa.channels), len(output.channels)
        tile = np.eye(channels, dtype=np.float32)[cfa.indices(*cfa.shape)].transpose(2, 0, 1)
        for name, value in ("tile", tile), ("neutral", input.neutral), ("white", output.white):
            values = torch.tensor(value, dtype=torch.float32)
            self.register_buffer(name, values if name == "tile" else values[:, None, None], persistent=False)
        # Radii of whole tile periods weigh every site of the tile alike.
        self.radii = [[side * math.ceil(radius / side) for side in cfa.shape] for radius in _RADII]
        height, width = (period * math.ceil(_LEAST_CELL / period) for period in Geometry(cfa, 2, 2).period)
        self.cell = height, width
        # What noise can explain between dark cells. In more light a share of the level covers it.
        floor = max(noise.read, 2 * noise.shot, 1 / input.span)
        self.tolerance = float(_ALIKE_DEVIATIONS * floor * (channels / (height * width)) ** 0.5)
        self.margin, self.reach = max(self.radii[-1]) // 2 * 2, 2 * (2 * size.blocks + 2)
        wides = 1
        if self.linear:  # only a sensor's frames can be dim enough to need the surround
            self.margin = max(_SURROUND_MARGIN, 4 * max(self.cell))
            self.reach += (sum(_STRIDES) + 1) * max(self.cell) - self.margin
            wides += len(_KEPT_STRIDES)
        self.colour = nn.Parameter(torch.zeros(outputs, channels))
        clues = 2 * channels + 1 + wides * self.linear
        self.context = nn.Sequential(nn.Conv2d(clues, _CONTEXT_WIDTH, 1), nn.ReLU(inplace=True))
        self.gains = _constant(size.width, 1.0)
        if self.linear:
            self.recolour, self.blend = _constant(outputs * channels, 0.0), _constant(1 + wides, 0.0)
        self.head = Convolution((4 + wides) * channels, size.width, gain=2)
        self.trunk = nn.Sequential(*(Block(size.width) for _ in range(size.blocks)))
        self.tail = Convolution(size.width, 4 * outputs, gain=0.1)

    def forward(self, mosaics: Tensor, exact: bool = False) -> Tensor:
        """The trunk runs in bfloat16 where the hardware has it, twice as fast, unless `exact`."""
        rows, columns = (
            torch.arange(mosaics.shape[axis], device=mosaics.device) % self.tile.shape[axis]
            for axis in (1, 2)
        )
        sites = self.tile.index_select(2, columns).index_select(1, rows)
        planes = mosaics[:, None] * (sites / self.tile.mean((1, 2), keepdim=True))
        inner = (..., slice(self.margin, -self.margin), slice(self.margin, -self.margin))
        near, far = (tent(planes, radii, self.margin) for radii in self.radii)
        fine = functional.pixel_unshuffle((mosaics[:, None][inner] - near) * sites[inner], 2)
        half, wides = near[..., ::2, ::2], [far[..., ::2, ::2]]
        if self.linear:
            start, (height, width) = self.margin // 2, half.shape[2:]
            for wide in surround(planes, self.cell, self.tolerance):
                wides.append(wide[..., start : start + height, start : start + width])
        scale, clues = self._clues(half, wides)
        detail = torch.cat([fine, *((half - wide) / 2 for wide in wides)], 1) / scale

        with torch.autocast(mosaics.device.type, torch.bfloat16, not exact and _has_bfloat16(mosaics.device)):
            context = self.context(clues.contiguous(memory_format=torch.channels_last))
            x = self.head(detail.contiguous(memory_format=torch.channels_last)) * self.gains(context)
            x = self.tail(self.trunk(x))
        grey, tint = self.split(near)
        image = functional.pixel_shuffle(x.float() * scale, 2) + self.white * grey
        if not self.linear:
            return image + functional.conv2d(tint, self.colour[:, :, None, None])

        # The colour comes from as wide a mean, and by as bold a matrix, as the light and the edges allow.
        context = context.float()
        shares = (_BLEND_SPEED * self.blend(context)).softmax(1)[:, :, None]
        tint = (shares * torch.stack([self.split(mean)[1] for mean in (half, *wides)], 1)).sum(1)
        matrices = self.recolour(context).unflatten(1, self.colour.shape) + self.colour[:, :, None, None]
        return image + functional.interpolate((matrices * tint[:, None]).sum(2), scale_factor=2.0)

    def split(self, planes: Tensor) -> tuple[Tensor, Tensor]:
        """The grey level, by the channels that last until white, and each channel's difference from it."""
        lasting = self.neutral * (self.neutral <= 1)
        grey = (planes * lasting).sum(1, keepdim=True) / lasting.square().sum()
        return grey, planes - (self.neutral * grey).clamp(max=1)

    def _clues(self, near: Tensor, wides: list[Tensor]) -> tuple[Tensor, Tensor]:
        """The size that detail is expected to have, and what there is to know of level, colour and edges."""
        level = near.mean(1, keepdim=True)
        if not self.linear:
            clues = torch.cat([4 * (near - level), 4 * (wides[0] - near), 4 * level - 2], 1)
            return torch.full_like(level, _TYPICAL_CONTRAST), clues
        level = (level.clamp(min=0) + wides[1].mean(1, keepdim=True).clamp(min=0)) / 2
        variance = self.noise.shot * level + self.noise.read**2 + 1e-9
        scale = (variance + (_TYPICAL_CONTRAST * level).square()).sqrt()
        edges = [(2 * (near - wide).abs().mean(1, keepdim=True) / scale).log1p() for wide in wides]
        clipping = (near / self.neutral.clamp(max=1)).clamp(min=0) ** 4
        colours = wides[1] / (level + scale) - 1
        return scale, torch.cat([colours, 2 * clipping, scale.log() / 2 + 2.5, *edges], 1)


def _constant(outputs: int, value: float) -> nn.Conv2d:
    """A layer on the context that starts by ignoring it."""
    layer = nn.Conv2d(_CONTEXT_WIDTH, outputs, 1)
    nn.init.zeros_(layer.weight)
    nn.init.constant_(layer.get_parameter("bias"), value)
    return layer


def _has_bfloat16(device: torch.device) -> bool:
    """Whether the hardware has it; emulated, it is slower than float32."""
    if device.type == "cuda":
        return bool(torch.cuda.is_bf16_supported(including_emulation=False))
    return device.type == "cpu" and bool(torch.cpu._is_avx512_bf16_supported())
