"""Readers of scenes and spectra."""

from l3.simulation.formats.curves import read_spectra
from l3.simulation.formats.scenes import find_scenes, read_scene

__all__ = ["find_scenes", "read_scene", "read_spectra"]
