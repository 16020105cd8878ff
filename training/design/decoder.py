"""A small pipeline that learns beside a camera's filters, and stands for the table that will follow."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

_COARSEST_PX = 16
_LEAST_WIDTH = 16


class Decoder(nn.Module):
    """From coarse to fine, it keeps the share of each detail that stands out of the noise.

    Like a table it is linear but for those shares, so it cannot guess colours that no filter measures.
    Every parameter is a matrix, as `Soap` needs.
    """

    def __init__(self, tile: tuple[int, ...], outputs: int, lights: int, generator: torch.Generator) -> None:
        super().__init__()
        self._tile, sites = tile, math.prod(tile)
        width = max(_LEAST_WIDTH, 2 * sites)
        scales = max(round(math.log2(_COARSEST_PX / math.sqrt(sites))), 1)

        def drawn(*shape: int, size: float = 1) -> Tensor:
            return size * torch.randn(shape, generator=generator) / math.sqrt(shape[-1])

        passing = torch.zeros(width, width, 9)
        passing[..., 4] = torch.eye(width)
        self.balances = nn.Parameter(torch.eye(sites).repeat(lights, 1, 1))
        self.first = nn.Parameter(drawn(width, 9 * sites))
        self.details = nn.Parameter(passing.flatten(1).repeat(scales, 1, 1))
        self.clues = nn.Parameter(drawn(scales, width, 2 * width + 2))
        self.shares = nn.Parameter(drawn(scales, width, width, size=0.1))
        self.mixes = nn.Parameter(torch.eye(width).repeat(scales, 1, 1))
        self.last = nn.Parameter(drawn(outputs * sites, width, size=0.1))

    def forward(self, mosaic: Tensor, noise: Tensor, lights: Tensor) -> Tensor:
        """N×O×H×W from an N×1×H×W mosaic, the deviation of each one's noise, and the number of its light."""
        count, (height, width), noise = len(mosaic), self._tile, noise[:, None, None, None]
        sites = (
            mosaic.view(count, -1, height, mosaic.shape[3] // width, width)
            .permute(0, 2, 4, 1, 3)
            .flatten(1, 2)
        )
        pyramid = [_convolved(torch.einsum("nqp,npyx->nqyx", self.balances[lights], sites), self.first)]
        for _ in self.details:
            pyramid.append(functional.avg_pool2d(pyramid[-1], 2, ceil_mode=True))
        state, light = pyramid.pop(), torch.cat([noise.log() / 2 + 1, torch.ones_like(noise)], 1)
        for details, clues, shares, mix in zip(
            self.details, self.clues, self.shares, self.mixes, strict=True
        ):
            finer = pyramid.pop()
            state = functional.interpolate(state, finer.shape[2:], mode="bilinear")
            detail = _convolved(finer - state, details)
            strengths = (torch.cat([detail, state], 1).abs() / noise).log1p()
            hidden = _convolved(
                torch.cat([strengths, light.expand(-1, -1, *finer.shape[2:])], 1), clues
            ).relu()
            state = state + _convolved(detail * _convolved(hidden, shares).sigmoid(), mix)
        image = torch.unflatten(_convolved(state, self.last), 1, (-1, height, width))
        return image.permute(0, 1, 4, 2, 5, 3).reshape(count, -1, *mosaic.shape[2:])


def _convolved(planes: Tensor, matrix: Tensor) -> Tensor:
    if matrix.shape[1] == planes.shape[1]:
        return torch.unflatten(matrix @ planes.flatten(2), 2, planes.shape[2:])
    padded = functional.pad(planes, (1, 1, 1, 1), "replicate")
    return functional.conv2d(padded, torch.unflatten(matrix, 1, (-1, 3, 3)))
