"""The convolutional network of `--method neural`.

A smooth image, coloured by a matrix that depends on the local level, plus detail from a residual trunk at
half size. The trunk sees only differences from the smooth image and maps zero to zero. So whatever the
weights, a flat field comes out flat, and a neutral one, blown or not, comes out neutral.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from l3.signals import Input, Noise, Output

_RADII = 4, 12  # of the near and the far mean
_TYPICAL_CONTRAST = 0.1
_CONTEXT_WIDTH = 32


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


class Network(nn.Module):
    """Normalised N×H×W mosaics to N×O×(H − 2·margin)×(W − 2·margin) images. H and W are even."""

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
        self.margin = max(self.radii[-1]) // 2 * 2
        self.colour = nn.Parameter(torch.zeros(outputs, channels))
        self.context = nn.Sequential(nn.Conv2d(2 * channels + 1, _CONTEXT_WIDTH, 1), nn.ReLU(inplace=True))
        self.gains = nn.Conv2d(_CONTEXT_WIDTH, size.width, 1)
        self.recolour = nn.Conv2d(_CONTEXT_WIDTH, outputs * channels, 1) if self.linear else None
        self.head = Convolution(5 * channels, size.width, gain=2)
        self.trunk = nn.Sequential(*(Block(size.width) for _ in range(size.blocks)))
        self.tail = Convolution(size.width, 4 * outputs, gain=0.1)
        for layer, start in (self.gains, 1.0), (self.recolour, 0.0):
            if layer is not None:
                nn.init.zeros_(layer.weight)
                nn.init.constant_(layer.get_parameter("bias"), start)

    @property
    def reach(self) -> int:
        """Pixels beyond the margin that an output depends on."""
        return 2 * (2 * self.size.blocks + 2)

    def forward(self, mosaics: Tensor, exact: bool = False) -> Tensor:
        """The trunk runs in bfloat16 where the hardware has it, twice as fast, unless `exact`."""
        rows, columns = (
            torch.arange(mosaics.shape[axis], device=mosaics.device) % self.tile.shape[axis]
            for axis in (1, 2)
        )
        sites = self.tile.index_select(2, columns).index_select(1, rows)
        planes = mosaics[:, None] * sites / self.tile.mean((1, 2), keepdim=True)
        inner = (..., slice(self.margin, -self.margin), slice(self.margin, -self.margin))
        near, far = (tent(planes, radii, self.margin) for radii in self.radii)
        fine = (mosaics[:, None][inner] - near) * sites[inner]
        grey, tint = self.split(near)
        half_near, half_far = near[..., ::2, ::2], far[..., ::2, ::2]
        scale, clues = self._clues(half_near, half_far)
        detail = torch.cat([functional.pixel_unshuffle(fine, 2), (half_near - half_far) / 2], 1) / scale

        with torch.autocast(
            mosaics.device.type, torch.bfloat16, enabled=not exact and _has_bfloat16(mosaics.device)
        ):
            context = self.context(clues.contiguous(memory_format=torch.channels_last))
            x = self.head(detail.contiguous(memory_format=torch.channels_last)) * self.gains(context)
            x = self.tail(self.trunk(x))
        image = functional.pixel_shuffle(x.float() * scale, 2) + self.white * grey
        image = image + functional.conv2d(tint, self.colour[:, :, None, None])
        if self.recolour is not None:
            matrices = functional.interpolate(self.recolour(context.float()), scale_factor=2.0)
            image = image + (matrices.unflatten(1, self.colour.shape) * tint[:, None]).sum(2)
        return image

    def split(self, planes: Tensor) -> tuple[Tensor, Tensor]:
        """The grey level, by the channels that last until white, and each channel's difference from it."""
        lasting = self.neutral * (self.neutral <= 1)
        grey = (planes * lasting).sum(1, keepdim=True) / lasting.square().sum()
        return grey, planes - (self.neutral * grey).clamp(max=1)

    def _clues(self, near: Tensor, far: Tensor) -> tuple[Tensor, Tensor]:
        """The size that detail is expected to have, and what there is to know of the level and colour."""
        level = near.mean(1, keepdim=True)
        if not self.linear:
            clues = torch.cat([4 * (near - level), 4 * (far - near), 4 * level - 2], 1)
            return torch.full_like(level, _TYPICAL_CONTRAST), clues
        level = (level.clamp(min=0) + far.mean(1, keepdim=True).clamp(min=0)) / 2
        variance = self.noise.shot * level + self.noise.read**2 + 1e-9
        scale = (variance + (_TYPICAL_CONTRAST * level).square()).sqrt()
        colours, clipping = far / (level + scale) - 1, (near / self.neutral.clamp(max=1)).clamp(min=0) ** 4
        return scale, torch.cat([colours, 2 * clipping, scale.log() / 2 + 2.5], 1)


def _has_bfloat16(device: torch.device) -> bool:
    """Whether the hardware has it; emulated, it is slower than float32."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return device.type == "cpu" and bool(torch.cpu._is_avx512_bf16_supported())
