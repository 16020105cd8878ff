"""Spectra from a few channels: the estimators of the thesis's chapter 4, detection, and light from skin."""

from typing import TYPE_CHECKING

from l3.training.reflectance.detection import detect, spectral_angles_deg
from l3.training.reflectance.estimators import (
    Bayesian,
    GlobalWiener,
    LocalWiener,
    PCASubspace,
    PrecomputedWiener,
    Pseudoinverse,
    ScaleInvariant,
)
from l3.training.reflectance.measurements import read_measurements, write_spectra
from l3.training.reflectance.skin import Illuminant, illuminant_from_skin
from l3.training.reflectance.study import Study
from l3.util.lazy import lazy_names

if TYPE_CHECKING:
    from l3.training.reflectance.plots import plot_spectra, plot_study
else:  # these load matplotlib
    __getattr__ = lazy_names(__name__, {"l3.training.reflectance.plots": ("plot_spectra", "plot_study")})

__all__ = [
    "Bayesian",
    "GlobalWiener",
    "Illuminant",
    "LocalWiener",
    "PCASubspace",
    "PrecomputedWiener",
    "Pseudoinverse",
    "ScaleInvariant",
    "Study",
    "detect",
    "illuminant_from_skin",
    "plot_spectra",
    "plot_study",
    "read_measurements",
    "spectral_angles_deg",
    "write_spectra",
]
