"""How much an image's error shows, for the methods that learn by gradient."""

import torch
from torch import Tensor
from torch.nn import functional

_CELL = 8
_CHROMA_NEAR, _CHROMA_FAR = 0.6, 0.4  # S-CIELAB's shares of the narrow and the wide chroma blur


def visible_error(estimate: Tensor, ideal: Tensor, visibility: Tensor, axes: Tensor, colour: bool) -> Tensor:
    """The mean, over small cells, of the weighted RMS error of N×O×H×W images.

    The root keeps the hardest few cells from deciding everything. If `colour`, chroma errors are blurred
    first, as the eye does.
    """
    error = functional.conv2d(estimate - ideal, axes[:, :, None, None]) * visibility[:, None]
    if colour:
        chroma = error[:, 1:]
        near = (chroma + 3 * _box(chroma, 3)) / 4
        far = functional.interpolate(_box(functional.avg_pool2d(chroma, 4), 5), chroma.shape[2:])
        error = torch.cat([error[:, :1], _CHROMA_NEAR * near + _CHROMA_FAR * far], 1)
    power = functional.avg_pool2d(error.square().mean(1, keepdim=True), _CELL, ceil_mode=True)
    return (power + 1e-8).sqrt().mean()


def _box(planes: Tensor, side: int) -> Tensor:
    kernel = planes.new_full((planes.shape[1], 1, side, side), 1 / side**2)
    return functional.conv2d(planes, kernel, padding=side // 2, groups=planes.shape[1])
