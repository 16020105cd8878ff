"""Spectra from a few channels: the estimators of the thesis's chapter 4, detection, and light from skin."""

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
from l3.training.reflectance.measurements import read_measurements
from l3.training.reflectance.skin import Illuminant, illuminant_from_skin
from l3.training.reflectance.study import Study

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
    "read_measurements",
    "spectral_angles_deg",
]
