"""A chart's fit, as text and as a drawing."""

from typing import TYPE_CHECKING

import numpy as np

from l3.colour import encode_srgb
from l3.plots.figures import save_figure
from l3.training.data.chart_detection import COLUMNS, ROWS, SAMPLED_SHARE, Planes, patch_points
from l3.training.data.chart_fit import ChartFit, reference
from l3.util.files import PathLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SQUARE = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) / 2
_MOST_DRAWN_TILES = 1000  # along a side


def chart_report(fit: ChartFit, channels: tuple[str, ...]) -> str:
    """The corners, each patch's error, the light and the white balance."""
    names, light, worst = reference()[0], fit.light[fit.used], int(np.nanargmax(fit.errors))
    cells = [
        f"{name:<14}{fault or f'{error:.1f}':>7}"
        for name, fault, error in zip(names, fit.faults, fit.errors, strict=True)
    ]
    neutral = zip(channels, fit.neutral / fit.neutral.max(), strict=True)
    return "\n".join(
        [
            f"The chart's corners are {' '.join(f'{x:.0f},{y:.0f}' for x, y in fit.corners_px)}.",
            "CIEDE2000 error of each patch, by a fit that left it out:",
            *("  " + "    ".join(cells[column::COLUMNS]) for column in range(COLUMNS)),
            f"The mean of {fit.used.sum()} patches is {fit.mean_error:.2f}, and the worst is {names[worst]}.",
            f"The light varies by {light.max() / light.min() - 1:.0%} over the chart; that is divided out.",
            f"White is {', '.join(f'{name} {level:.3f}' for name, level in neutral)}.",
        ]
    )


def draw_chart(path: PathLike, fit: ChartFit, planes: Planes) -> None:
    """Draw the frame with the areas that were read, and each patch's fitted colour round its reference."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(13, 5), layout="compressed")
    frame, swatches = figure.subplots(1, 2)
    draw_fit(frame, swatches, fit, planes)
    save_figure(path, figure, bbox_inches="tight")


def draw_fit(frame: "Axes", swatches: "Axes", fit: ChartFit, planes: Planes) -> None:
    """The two halves of `draw_chart`."""
    from matplotlib.patches import Polygon

    step = max(planes.clipped.shape) // _MOST_DRAWN_TILES + 1
    width, height = planes.tile_px * planes.clipped.shape[::-1]
    frame.imshow(
        planes.preview()[::step, ::step], extent=(0, width, height, 0), aspect=1 / planes.pixel_aspect
    )
    frame.set(xlim=(0, width), ylim=(height, 0), xlabel="Pixels of the mosaic. Red areas are left out.")
    frame.add_patch(Polygon(fit.corners_px, fill=False, color="yellow"))
    swatches.set(
        xlim=(0, COLUMNS), ylim=(ROWS, 0), aspect=1, title="Fitted colour, reference inside, and ΔE2000"
    )
    swatches.set_axis_off()
    fitted, truth = (
        encode_srgb(colours.clip(0, 1)).clip(0, 1)
        for colours in (fit.patches @ fit.to_srgb.T / fit.light[:, None], reference()[1])
    )
    for number, area in enumerate(patch_points(fit.corners_px, SAMPLED_SHARE * _SQUARE)):
        fault, centre = fit.faults[number], np.array(divmod(number, COLUMNS)[::-1]) + 0.5
        frame.add_patch(Polygon(area, fill=False, color="red" if fault else "lime"))
        if not fault:
            swatches.add_patch(Polygon(centre + 0.92 * _SQUARE, color=fitted[number]))
        swatches.add_patch(Polygon(centre + 0.56 * _SQUARE, color=truth[number]))
        ink = "black" if truth[number, 1] > 0.5 else "white"
        swatches.text(
            centre[0], centre[1], fault or f"{fit.errors[number]:.1f}", color=ink, ha="center", va="center"
        )
