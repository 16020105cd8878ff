"""How much the errors of N×O×H×W tensors show, for gradient descent. Importing this does not load torch."""

from __future__ import annotations

from typing import TYPE_CHECKING

from l3.colour import D65_XYZ, LAB_KNEE, OPPONENT_TO_XYZ, ROOTS_TO_LAB, SRGB_TO_XYZ, XYZ_TO_OPPONENT
from l3.util.arrays import Array

if TYPE_CHECKING:
    from torch import Tensor

_CELL = 8
_SRGB_KNEE, _LEAST_ERROR = 0.002, 0.003
# S-CIELAB at 25 pixels a degree, by opponent channel: a narrow blur's side tap, and a wide blur's share.
_NARROW_TAPS, _WIDE_SHARES = (0.13, 0.22, 0.27), (0.0, 0.38, 0.43)


def rms(errors: Tensor, least: float) -> Tensor:
    """Each image's RMS error, but never under `least`. Papers average its logarithm, as PSNR."""
    return (errors.square().mean((1, 2, 3)) + least**2).sqrt()


def cell_rms(errors: Tensor) -> Tensor:
    from torch.nn import functional

    power = functional.avg_pool2d(errors.square().mean(1, keepdim=True), _CELL, ceil_mode=True)
    return (power + 1e-8).sqrt().mean((1, 2, 3))


def picture_error(estimate: Tensor, ideal: Tensor) -> Tensor:
    """For linear sRGB with white at 1: the geometric mean of S-CIELAB and of the RMS error after gamma."""
    encoded = [compressed(images, _SRGB_KNEE, 1 / 2.2) for images in (estimate, ideal)]
    plain = rms(encoded[0] - encoded[1], _LEAST_ERROR)
    return (plain * (seen_error(estimate, ideal, to_xyz=SRGB_TO_XYZ) + _LEAST_ERROR)).sqrt()


def seen_error(estimate: Tensor, ideal: Tensor, *, to_xyz: Array) -> Tensor:
    """Each image's mean S-CIELAB over 116, by blurs that are quick and rough."""
    difference = mixed(_seen(estimate, to_xyz) - _seen(ideal, to_xyz), ROOTS_TO_LAB / 116)
    return (difference.square().sum(1) + 1e-6).sqrt().mean((1, 2))


def _seen(images: Tensor, to_xyz: Array) -> Tensor:
    """Blur as the eye does, and compress X, Y and Z as CIELAB does."""
    from torch.nn import functional

    narrow = opponent = mixed(images, XYZ_TO_OPPONENT @ to_xyz)
    taps, shares = (images.new_tensor(values)[:, None, None] for values in (_NARROW_TAPS, _WIDE_SHARES))
    for _ in ("across", "down"):
        padded = functional.pad(narrow, (1, 1, 0, 0), "replicate")
        narrow = (narrow + taps * (padded[..., 2:] + padded[..., :-2] - 2 * narrow)).transpose(2, 3)
    wide = functional.avg_pool2d(functional.avg_pool2d(opponent, 4), 5, 1, 2, count_include_pad=False)
    blurred = narrow.lerp(functional.interpolate(wide, images.shape[2:]), shares)
    return compressed(mixed(blurred, OPPONENT_TO_XYZ / D65_XYZ[:, None]), LAB_KNEE, 1 / 3)


def compressed(values: Tensor, knee: float, power: float) -> Tensor:
    """A power above the knee and its tangent below, up to a constant."""
    slope: float = power * knee ** (power - 1)
    return values.clamp(min=knee).pow(power) + values.clamp(max=knee) * slope


def mixed(images: Tensor, matrix: Array) -> Tensor:
    """Through one O×O matrix, or N of them."""
    return (images.new_tensor(matrix) @ images.flatten(2)).view(images.shape)
