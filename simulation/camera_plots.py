"""A camera's tile and curves, for its data sheet and for a notebook."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from l3.colour import XYZ_TO_SRGB
from l3.plots.drawing import Plot
from l3.plots.notebook import card
from l3.simulation.spectral.reference_data import observer
from l3.simulation.spectral.spectra import GRID_NM
from l3.util.arrays import Array

if TYPE_CHECKING:
    from l3.simulation.camera import Camera

_INFRARED_NM = 660, 1000
_MOST_IN_LEGEND = 8


def camera_card(camera: Camera) -> str:
    sensor, figure = camera.sensor, Plot(figsize=(6, 2.8), layout="constrained")
    draw_curves(figure.subplots(), camera)
    facts = {
        "Pixel": f"{sensor.pixel_um:g} µm, {sensor.full_well_e:g} e full well",
        "Read noise": f"{sensor.read_noise_e:g} e",
        "Exposure": f"f/{camera.optics.f_number:g}, {1000 * sensor.exposure_s:.3g} ms, {sensor.bits} bits",
    }
    if camera.router:
        facts["Router"] = "{}×{} sites, {} wavelengths, {}×{} pixels".format(*camera.router.response.shape)
    return card(camera.name, camera.cfa, facts, figure._repr_png_())


def _colours(camera: Camera) -> Array:
    """C×3: what each filter looks like, or a false colour for one beyond the visible."""
    curves = camera.curves.values
    white = XYZ_TO_SRGB @ observer().sum(axis=1)
    colours = (curves @ observer().T @ XYZ_TO_SRGB.T / white).clip(0)
    colours = 0.85 * (colours / colours.max(axis=1, keepdims=True).clip(1e-30)) ** 0.7
    peaks_nm = GRID_NM[curves.argmax(axis=1)]
    infrared = (peaks_nm > _INFRARED_NM[0]) & (
        curves[:, GRID_NM < 620].max(axis=1) < 0.2 * curves.max(axis=1)
    )
    colours[infrared] = colormaps["copper_r"](np.interp(peaks_nm[infrared], _INFRARED_NM, (0, 0.8)))[:, :3]
    return np.asarray(colours)


def draw_tile(axes: Axes, camera: Camera) -> None:
    cfa, sensor = camera.cfa, camera.sensor
    colours = _colours(camera)[cfa.indices(*cfa.shape)]
    axes.pcolormesh(colours, edgecolor="white")
    for (y, x), name in np.ndenumerate(np.array(cfa.tile)):
        ink = "black" if colours[y, x] @ (0.3, 0.6, 0.1) > 0.45 else "white"
        size = min(14, 80 / max(cfa.shape))
        axes.text(
            x + 0.5, y + 0.5, str(name), ha="center", va="center", color=ink, size=size, parse_math=False
        )
    binned = f", binned {sensor.binning}×{sensor.binning}" * (sensor.binning > 1)
    axes.set(title=f"Tile of {sensor.pixel_um:g} µm pixels{binned}", aspect=1, ylim=(cfa.shape[0], 0))
    axes.axis("off")


def draw_curves(axes: Axes, camera: Camera) -> None:
    curves = 100 * camera.sensor.fill_factor * camera.curves.values
    for name, curve, colour in zip(camera.cfa.channels, curves, _colours(camera), strict=True):
        axes.plot(GRID_NM, curve, color=colour, label=name.replace("$", r"\$"))
    seen_nm = GRID_NM[curves.max(axis=0) > 0.01 * curves.max()]
    axes.set(title="Quantum efficiency of the whole pixel", xlabel="Wavelength (nm)", ylabel="%")
    axes.set(xlim=(seen_nm[0] - 20, seen_nm[-1] + 20), ylim=(0, None))
    if len(curves) <= _MOST_IN_LEGEND:
        axes.legend()
