"""From a scene's own bands to the simulator's wavelengths, and whether they cover what a camera needs."""

import math

import numpy as np

from l3.errors import L3Error
from l3.simulation.scene import Scene
from l3.simulation.spectral.spectra import GRID_NM, Spectra, covered, interpolation
from l3.simulation.targets import Target
from l3.util.arrays import Array

_LEAST_OVERLAP = 0.02  # of a channel's curve with the scene's wavelengths
_LEAST_TARGET_OVERLAP = 0.5
_SPECTRUM_SLACK_NM = 20


def bands_to_grid(scene: Scene, extend: bool) -> tuple[Array, Array]:
    """The matrix from a scene's bands to reflectance (or radiance) on the grid, and the part measured."""
    wavelengths_nm = scene.wavelengths_nm
    own_light = np.ones(len(wavelengths_nm))
    if scene.kind == "radiance" and scene.illuminant is not None:
        own_light = scene.illuminant.resample(wavelengths_nm, hold=True).values[0]
    known = own_light > 1e-3 * own_light.max()  # an unlit band says nothing of reflectance
    if not known.any():
        raise L3Error("its own illuminant is dark. Correct it, or leave it out.")
    to_grid = np.zeros((len(wavelengths_nm), len(GRID_NM)))
    to_grid[known] = interpolation(wavelengths_nm[known], GRID_NM, hold=True) / own_light[known, None]
    inside = covered(wavelengths_nm[known])
    extended = extend and (scene.kind == "reflectance" or scene.illuminant is not None)
    return to_grid if extended else to_grid * inside, inside


def check_overlap(inside: Array, channels: Spectra, endless: Array, target: Target) -> None:
    """Refuse a scene that misses a channel or the target. An `endless` channel sees whatever there is."""
    if not inside.any():
        raise L3Error("lies outside 300..2500 nm. Check that its wavelengths are in nm.")
    low_nm, high_nm = GRID_NM[inside][[0, -1]]
    span = f"covers {math.floor(low_nm)}..{math.ceil(high_nm)} nm"
    curves = [("channel", channels, _LEAST_OVERLAP * ~endless)]
    if bands_nm := target.output.wavelengths_nm:
        if bands_nm[0] < low_nm - _SPECTRUM_SLACK_NM or bands_nm[-1] > high_nm + _SPECTRUM_SLACK_NM:
            wanted = f"{bands_nm[0]:g}..{bands_nm[-1]:g} nm"
            raise L3Error(f"{span}, but the target is {wanted}. Narrow it, as reflectance:N:FROM-TO.")
    elif target.output.space != "camera":
        weights = Spectra(GRID_NM, np.abs(target.weights), target.output.channels)
        curves.append(("the target's curve", weights, np.full(len(weights), _LEAST_TARGET_OVERLAP)))
    for kind, spectra, least in curves:
        for name, curve, share in zip(spectra.names, spectra.values, least, strict=True):
            if curve @ inside < share * curve.sum():
                place = f"{kind} {name!r} lies round {curve @ GRID_NM / curve.sum():.0f} nm"
                raise L3Error(f"{span}, but {place} and misses those wavelengths. Use a scene that has them.")
