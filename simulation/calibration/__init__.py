"""Measures a real sensor from its frames."""

from l3.measure.noise_level import NoiseFit, estimate_noise
from l3.simulation.calibration.dark_flat import Calibration, calibrate
from l3.simulation.calibration.emva import calibrate_emva
from l3.simulation.calibration.measured_camera import calibrated_camera

__all__ = ["Calibration", "NoiseFit", "calibrate", "calibrate_emva", "calibrated_camera", "estimate_noise"]
