"""A camera's data sheet as a picture and as JSON."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from l3.plots.figures import save_figure
from l3.simulation.camera import Camera
from l3.simulation.camera_file import load_camera
from l3.simulation.camera_plots import draw_curves, draw_tile
from l3.simulation.data_sheet import measure_camera
from l3.simulation.noise import ROUNDING_VARIANCE
from l3.util.files import PathLike, atomic, check_output

_LABELS = {
    "gain_codes_per_e": "Gain (codes/e)",
    "dark_noise_e": "Temporal dark noise (e)",
    "saturation_capacity_e": "Saturation capacity (e)",
    "sensitivity_threshold_e": "Sensitivity threshold (e)",
    "snr_max_db": "Highest SNR (dB)",
    "dynamic_range_db": "Dynamic range (dB)",
    "frame_dynamic_range_db": "The same in a frame (dB)",
    "electrons_per_cd_m2": "Response to daylight (e per cd/m²)",
}


def write_data_sheet(camera: Camera | PathLike, folder: PathLike) -> dict[str, Any]:
    """Measure a camera on simulated frames by EMVA 1288, as `l3 info CAMERA -o FOLDER` does.

    It writes data-sheet.png and data-sheet.json, and gives the figures without their curves.
    """
    camera = load_camera(camera)
    picture, numbers = (Path(folder, f"data-sheet.{suffix}") for suffix in ("png", "json"))
    for path in picture, numbers:
        check_output(path, camera.files)
    sheet = measure_camera(camera)
    figure = Figure(figsize=(14, 8), layout="constrained")
    figure.suptitle(
        f"{camera.name}: channel {sheet['channel']}, measured on simulated frames", parse_math=False
    )
    tile, curves, table, transfer, snr, mtf = figure.subplots(2, 3).flat
    draw_tile(tile, camera)
    draw_curves(curves, camera)
    _table(table, sheet)
    _transfer(transfer, sheet)
    _snr(snr, sheet)
    _mtf(mtf, sheet)
    save_figure(picture, figure, 100)
    with atomic(numbers) as temporary:
        temporary.write_text(json.dumps({"camera": camera.name, **sheet}, indent=1) + "\n", encoding="utf-8")
    return {key: value for key, value in sheet.items() if key != "curves"} | {
        "files": [str(picture), str(numbers)]
    }


def _table(axes: Axes, sheet: dict[str, Any]) -> None:
    rows = [(label, sheet[key]) for key, label in _LABELS.items() if key in sheet]
    rows += [(f"MTF50, {place} (cycles/pixel)", own) for place, own in sheet["mtf50_cycles_per_px"].items()]
    for number, (label, value) in enumerate(rows):
        text = "over 1" if value is None else f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"
        axes.text(0.05, 0.95 - 0.09 * number, label)
        axes.text(0.95, 0.95 - 0.09 * number, text, ha="right")
    axes.axis("off")


def _transfer(axes: Axes, sheet: dict[str, Any]) -> None:
    signals, gain = np.array(sheet["curves"]["signal_codes"]), sheet["gain_codes_per_e"]
    axes.loglog(signals, sheet["curves"]["temporal_variance_codes2"], "o", ms=3, label="measured")
    axes.loglog(
        signals,
        gain * signals + (gain * sheet["dark_noise_e"]) ** 2 + ROUNDING_VARIANCE,
        "k",
        lw=1,
        label="one linear read",
    )
    axes.set(title="Photon transfer", xlabel="Signal (codes)", ylabel="Temporal variance (codes²)")
    axes.legend()


def _snr(axes: Axes, sheet: dict[str, Any]) -> None:
    electrons, response = np.array(sheet["curves"]["electrons"]), sheet["electrons_per_cd_m2"]
    axes.semilogx(electrons / response, sheet["curves"]["snr_db"], ".-", label="with the fixed pattern")
    axes.semilogx(electrons / response, 10 * np.log10(electrons), "k", lw=1, label="shot noise alone")
    for dip in sheet["snr_dips"]:
        place = dip["at_e"] / response, dip["to_db"]
        axes.annotate(f"{dip['to_db']:.1f} dB", place, (0, -14), textcoords="offset points", ha="center")
    axes.set(title="Signal-to-noise ratio", xlabel="Luminance of a white in daylight (cd/m²)", ylabel="dB")
    axes.grid(alpha=0.3)
    axes.legend()


def _mtf(axes: Axes, sheet: dict[str, Any]) -> None:
    for place, curve in sheet["curves"]["mtf"].items():
        axes.plot(sheet["curves"]["cycles_per_px"], curve, label=place)
    axes.axvline(0.5, color="k", lw=1, ls=":", label="Nyquist")
    axes.set(title="MTF of lens and pixel", xlabel="Cycles a pixel", xlim=(0, 1), ylim=(0, 1.02))
    axes.grid(alpha=0.3)
    axes.legend()
