"""The camera simulator: scenes, lights, optics and sensors, in physical units."""

from typing import TYPE_CHECKING

from l3.util.lazy import lazy_names

if TYPE_CHECKING:
    from l3.simulation.burst import merged_camera
    from l3.simulation.camera import Camera, Channel, Optics, Sensor
    from l3.simulation.camera_file import camera_names, load_camera
    from l3.simulation.capture import Capture, Exposure, Setup
    from l3.simulation.data_sheet_page import write_data_sheet
    from l3.simulation.motion import Motion
    from l3.simulation.router import Router
    from l3.simulation.scene import Scene
    from l3.simulation.scenes.catalogue import load_scene, scene_names, training_scenes
    from l3.simulation.sensor import read_out
    from l3.simulation.shots import simulate, simulate_sequence
    from l3.simulation.spectral.illuminants import load_illuminant
    from l3.simulation.spectral.spectra import Spectra
else:  # `l3 info MODEL` passes through this package, and needs none of it
    __getattr__ = lazy_names(
        __name__,
        {
            "l3.simulation.burst": ("merged_camera",),
            "l3.simulation.camera": ("Camera", "Channel", "Optics", "Sensor"),
            "l3.simulation.camera_file": ("camera_names", "load_camera"),
            "l3.simulation.capture": ("Capture", "Exposure", "Setup"),
            "l3.simulation.data_sheet_page": ("write_data_sheet",),
            "l3.simulation.motion": ("Motion",),
            "l3.simulation.router": ("Router",),
            "l3.simulation.scene": ("Scene",),
            "l3.simulation.scenes.catalogue": ("load_scene", "scene_names", "training_scenes"),
            "l3.simulation.sensor": ("read_out",),
            "l3.simulation.shots": ("simulate", "simulate_sequence"),
            "l3.simulation.spectral.illuminants": ("load_illuminant",),
            "l3.simulation.spectral.spectra": ("Spectra",),
        },
    )

__all__ = [
    "Camera",
    "Capture",
    "Channel",
    "Exposure",
    "Motion",
    "Optics",
    "Router",
    "Scene",
    "Sensor",
    "Setup",
    "Spectra",
    "camera_names",
    "load_camera",
    "load_illuminant",
    "load_scene",
    "merged_camera",
    "read_out",
    "scene_names",
    "simulate",
    "simulate_sequence",
    "training_scenes",
    "write_data_sheet",
]


def __dir__() -> list[str]:
    return __all__
