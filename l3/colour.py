"""The constants of sRGB, CIELAB and S-CIELAB, and the colour arithmetic of rendering, in NumPy alone."""

import numpy as np

from l3.specs import Output
from l3.util.arrays import Array

_PRIMARIES_XYZ = np.array([[0.64, 0.30, 0.15], [0.33, 0.60, 0.06], [0.03, 0.10, 0.79]])  # IEC 61966-2-1
D65_XYZ = np.array([0.3127, 0.3290, 0.3583]) / 0.3290
D50_XYZ = np.array([0.9642, 1.0, 0.8249])  # as ICC profiles and DNG round it
SRGB_TO_XYZ = _PRIMARIES_XYZ * np.linalg.solve(_PRIMARIES_XYZ, D65_XYZ)
XYZ_TO_SRGB = np.linalg.inv(SRGB_TO_XYZ)

# CIELAB takes the cube roots of X, Y and Z over white's, and mixes them into L* + 16, a* and b*.
ROOTS_TO_LAB = np.array([[0.0, 116, 0], [500, -500, 0], [0, 200, -200]])
LAB_KNEE = 0.008856  # below this fraction of white, a straight line replaces the root

# S-CIELAB (Zhang and Wandell, 1996) blurs three opponent channels as the eye does, before CIELAB.
XYZ_TO_OPPONENT = np.array(
    [
        [0.2787336, 0.7218031, -0.1065520],
        [-0.4487736, 0.2898056, 0.0771569],
        [0.0859513, -0.5899859, 0.5011089],
    ]
)
OPPONENT_TO_XYZ = np.linalg.inv(XYZ_TO_OPPONENT)
# By opponent channel, the Gaussians of that blur: (full width at half maximum in degrees, weight).
OPPONENT_GAUSSIANS = (
    ((0.05, 1.00327), (0.225, 0.114416), (7.0, -0.117686)),
    ((0.0685, 0.616725), (0.826, 0.383275)),
    ((0.0920, 0.567885), (0.6451, 0.432115)),
)

_BRADFORD = np.array([[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]])
# Lobes of the CIE 1931 observer (Wyman, Sloan and Shirley, 2013): height, centre, width below and above.
_OBSERVER_LOBES = (
    ((1.056, 599.8, 37.9, 31.0), (0.362, 442.0, 16.0, 26.7), (-0.065, 501.1, 20.4, 26.2)),
    ((0.821, 568.8, 46.9, 40.5), (0.286, 530.9, 16.3, 31.1)),
    ((1.217, 437.0, 11.8, 36.0), (0.681, 459.0, 26.0, 13.8)),
)


def encode_srgb(linear: Array) -> Array:
    """Apply the sRGB curve. Its straight part carries on below 0, and its power above 1."""
    curved = 1.055 * np.maximum(linear, 0.0031308) ** (1 / 2.4) - 0.055
    return np.where(linear > 0.0031308, curved, 12.92 * linear)


def decode_srgb(encoded: Array) -> Array:
    """Undo `encode_srgb`."""
    curved = ((np.maximum(encoded, 0.04045) + 0.055) / 1.055) ** 2.4
    return np.where(encoded > 0.04045, curved, encoded / 12.92)


def adaptation(source_xyz: Array, target_xyz: Array = D65_XYZ) -> Array:
    """The Bradford matrix that takes one white to the chromaticity of another and keeps its luminance."""
    gains = (_BRADFORD @ target_xyz / target_xyz[1]) / (_BRADFORD @ source_xyz / source_xyz[1])
    return np.asarray(np.linalg.solve(_BRADFORD, gains[:, None] * _BRADFORD))


def to_linear_srgb(image: Array, output: Output) -> Array:
    """A model's ...×O result as ...×3 linear sRGB, with `output.white` at 1.

    Spaces that are not colorimetric come out in false colour.
    """
    if output.space == "srgb":
        image = decode_srgb(image)
        return image if image.shape[-1] == 3 else np.repeat(image.mean(axis=-1, keepdims=True), 3, axis=-1)
    matrix = srgb_matrix(output).astype(np.result_type(image.dtype, np.float32))
    return np.asarray(image.reshape(-1, image.shape[-1]) @ matrix.T).reshape(*image.shape[:-1], 3)


def srgb_matrix(output: Output) -> Array:
    """The 3×O matrix behind `to_linear_srgb`, for a linear space."""
    white = np.asarray(output.white, np.float64)
    if output.space == "xyz":
        return np.asarray(XYZ_TO_SRGB @ adaptation(white) / white[1])
    if output.space == "linear-srgb":
        return np.asarray(XYZ_TO_SRGB @ adaptation(xyz := SRGB_TO_XYZ @ white) @ SRGB_TO_XYZ / xyz[1])
    if output.space == "reflectance":
        wavelengths_nm = np.asarray(output.wavelengths_nm)
        weights = observer(wavelengths_nm) * np.gradient(wavelengths_nm)
        flat_xyz = weights.sum(axis=1)
        if flat_xyz.min() > 0.3 * flat_xyz.max() > 1:  # the bands cover the visible range
            mix = XYZ_TO_SRGB @ adaptation(flat_xyz) @ weights / flat_xyz[1]
        else:
            mix = _thirds(len(wavelengths_nm))
        return np.asarray(mix @ np.transpose(output.basis))
    if {"R", "G", "B"} <= set(output.channels):
        mix = np.eye(len(white))[[output.channels.index(name) for name in "RGB"]]
    else:
        mix = _thirds(len(white))
    return np.asarray(mix / np.where(white > 0, white, 1))


def observer(wavelengths_nm: Array) -> Array:
    """The colour-matching functions to about 1%, which is enough for a preview: 3×bands."""

    def lobe(height: float, centre_nm: float, below_nm: float, above_nm: float) -> Array:
        width_nm = np.where(wavelengths_nm < centre_nm, below_nm, above_nm)
        return np.asarray(height * np.exp(-0.5 * ((wavelengths_nm - centre_nm) / width_nm) ** 2))

    return np.array([sum(lobe(*shape) for shape in lobes) for lobes in _OBSERVER_LOBES])


def _thirds(channels: int) -> Array:
    """False colour: the last third of the channels is red and the first blue."""
    shares = np.eye(channels).repeat(3, axis=0)
    return np.asarray(shares.reshape(3, channels, channels).mean(axis=1)[::-1])
