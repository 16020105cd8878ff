"""Spatial CIELAB: Zhang and Wandell, "A spatial extension of CIELAB for digital color image reproduction"."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from l3.colour import LAB_KNEE, OPPONENT_GAUSSIANS, OPPONENT_TO_XYZ, ROOTS_TO_LAB, XYZ_TO_OPPONENT
from l3.errors import L3Error
from l3.util.arrays import Array

_FINE_SAMPLES_PER_DEGREE = 224
_SAMPLES_PER_DEGREE = (0.01, 100_000)
_ROOTS_TO_LAB = ROOTS_TO_LAB.astype(np.float32)


def xyz_to_lab(xyz: Array, white_xyz: ArrayLike) -> Array:
    """CIELAB of ...×3 values. The straight toe continues below zero, so noise there still counts."""
    ratios = np.asarray(xyz, np.float32) / np.asarray(white_xyz, np.float32)
    roots = np.where(ratios > LAB_KNEE, np.cbrt(ratios), ratios * np.float32(841 / 108) + np.float32(4 / 29))
    return np.asarray((roots.reshape(-1, 3) - np.float32(4 / 29)) @ _ROOTS_TO_LAB.T).reshape(roots.shape)


def lab_slopes(xyz: Array, white_xyz: ArrayLike) -> Array:
    """The derivative of CIELAB by XYZ at each of N×3 values: N×3×3."""
    white = np.asarray(white_xyz, np.float32)
    slopes = np.maximum(xyz / white, LAB_KNEE) ** (-2 / 3) / (3 * white)
    return np.asarray(_ROOTS_TO_LAB * slopes[:, None, :])


class Viewer:
    """Sees images of one size from one distance. The `lab` of one ideal serves many estimates."""

    def __init__(self, shape: tuple[int, ...], white_xyz: ArrayLike, samples_per_degree: float) -> None:
        low, high = _SAMPLES_PER_DEGREE
        if not low <= samples_per_degree <= high:
            raise L3Error(f"{samples_per_degree:g} samples a degree is no view. Use {low} to {high}.")
        self.white_xyz = np.asarray(white_xyz, np.float32)
        self.gains = np.zeros((3, *shape[:2]), np.float32)
        for gain, gaussians in zip(self.gains, OPPONENT_GAUSSIANS, strict=True):
            for width_deg, weight in gaussians:
                taps = _taps(width_deg, samples_per_degree)
                gain += weight * np.outer(_response(taps, shape[0]), _response(taps, shape[1]))

    def blur(self, opponent: Array) -> Array:
        """Blur ...×3×H×W opponent planes; ...×1×H×W planes get each of the three blurs."""
        # A symmetric filter with mirrored borders is a product in the cosine transform.
        spectrum = fft.dctn(np.asarray(opponent, np.float32), axes=(-2, -1)) * self.gains
        return np.asarray(fft.idctn(spectrum, axes=(-2, -1), overwrite_x=True))

    def xyz(self, xyz: Array) -> Array:
        """An H×W×3 image as the eye blurs it."""
        opponent = np.tensordot(XYZ_TO_OPPONENT.astype(np.float32), np.asarray(xyz, np.float32), (1, 2))
        return np.tensordot(self.blur(opponent), OPPONENT_TO_XYZ.astype(np.float32), (0, 1))

    def lab(self, xyz: Array) -> Array:
        """The CIELAB values of the blurred image."""
        return xyz_to_lab(self.xyz(xyz), self.white_xyz)

    def error(self, ideal_lab: Array, estimate_xyz: Array) -> Array:
        """The H×W map of ΔE between `lab(ideal)` and an estimate."""
        difference = self.lab(estimate_xyz) - ideal_lab
        return np.asarray(np.sqrt(np.einsum("yxc,yxc->yx", difference, difference)))


def _taps(width_deg: float, samples_per_degree: float) -> Array:
    """One Gaussian over one degree. A coarse grid gets it from a finer one, as in the authors' code."""
    step = math.ceil(_FINE_SAMPLES_PER_DEGREE / samples_per_degree)
    fine = step * samples_per_degree
    reach = math.ceil(fine / 2) - 1
    places = np.arange(-reach, reach + 1)
    gaussian = np.exp(-4 * math.log(2) * (places / (width_deg * fine - 1)) ** 2)
    kept = places[places % step == 0]
    return np.asarray((1 - np.abs(kept[:, None] - places) / step).clip(0) @ gaussian / gaussian.sum())


def _response(taps: Array, size: int) -> Array:
    places = np.arange(len(taps)) - len(taps) // 2
    return np.asarray(np.cos(np.pi / size * np.outer(np.arange(size), places)) @ taps)
