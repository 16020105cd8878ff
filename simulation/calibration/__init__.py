"""Measures a real sensor from its frames."""

from typing import TYPE_CHECKING

from l3.measure.noise_level import NoiseFit, estimate_noise
from l3.simulation.calibration.dark_flat import Calibration, calibrate
from l3.simulation.calibration.emva import calibrate_emva
from l3.simulation.calibration.measured_camera import calibrated_camera
from l3.util.lazy import lazy_names

if TYPE_CHECKING:
    from l3.simulation.calibration.plots import plot_fit
else:  # it loads matplotlib
    __getattr__ = lazy_names(__name__, {"l3.simulation.calibration.plots": ("plot_fit",)})

__all__ = [
    "Calibration",
    "NoiseFit",
    "calibrate",
    "calibrate_emva",
    "calibrated_camera",
    "estimate_noise",
    "plot_fit",
]
