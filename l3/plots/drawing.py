"""Sheets as a matplotlib figure."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, colors
from matplotlib.figure import Figure

from l3.plots.figures import encoded
from l3.plots.sheets import Sheet

_WIDTH_IN, _COLUMNS, _MAP_COLUMNS = 11, 12, 6
_GAP, _ROW_LABEL = 0.12, 1.6  # in widths of a picture


class Plot(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        return encoded(self)


def draw(sheets: Sequence[Sheet]) -> Plot:
    """Sheets one under another, or side by side if each is one picture."""
    if all(len(sheet.pictures) == 1 and sheet.scale != "taps" for sheet in sheets):
        figure = Plot(figsize=(4.6 * len(sheets), 3.8), layout="constrained")
        panels = figure.subplots(1, len(sheets), squeeze=False)
    else:
        heights_in = [0.6 + _shape(sheet)[0] * _row_in(sheet) for sheet in sheets]
        figure = Plot(figsize=(_WIDTH_IN, sum(heights_in)), layout="constrained")
        panels = figure.subplots(len(sheets), squeeze=False, height_ratios=heights_in)
    for axes, sheet in zip(panels.ravel(), sheets, strict=True):
        _draw(axes, sheet)
    return figure


def _shape(sheet: Sheet) -> tuple[int, int]:
    most = _COLUMNS if sheet.scale == "taps" else _MAP_COLUMNS
    columns = len(sheet.labels) if sheet.rows else min(len(sheet.pictures), most)
    return math.ceil(len(sheet.pictures) / columns), columns


def _row_in(sheet: Sheet) -> float:
    return (0.75 if sheet.rows else 0.95) if sheet.scale == "taps" else 1.8 if len(sheet.pictures) > 1 else 3


def _draw(axes: Any, sheet: Sheet) -> None:
    """All of a sheet's pictures share one pair of axes, which is many times faster than a pair each."""
    (rows, columns), style = _shape(sheet), _style(sheet)
    axes.set_title(sheet.title, fontsize="medium", parse_math=False)
    if len(sheet.pictures) == 1 and sheet.scale != "taps":
        image = axes.imshow(sheet.pictures[0], aspect="auto" if sheet.scale == "signed" else "equal", **style)
    else:
        height = sheet.pictures[0].shape[0] / sheet.pictures[0].shape[1]
        across = 1 + _GAP
        down = height + (_GAP if sheet.rows else 3 * _GAP if sheet.scale == "taps" else 2 * _GAP)
        text = {"fontsize": "small", "parse_math": False}
        for number, picture in enumerate(sheet.pictures):
            row, column = divmod(number, columns)
            left, top = column * across, row * down
            image = axes.imshow(picture, extent=(left, left + 1, top + height, top), **style)
            if not (sheet.rows and row):
                axes.text(left + 0.5, top - 0.03, sheet.labels[number], ha="center", va="bottom", **text)
            if sheet.rows and not column:
                axes.text(-_GAP, top + height / 2, sheet.rows[row], ha="right", va="center", **text)
        axes.set(
            xlim=(-_ROW_LABEL * bool(sheet.rows), columns * across - _GAP),
            ylim=((rows - 1) * down + height, -2.5 * _GAP),
        )
        axes.set_anchor("W")
        axes.set_axis_off()
    bar = axes.figure.colorbar(
        image, ax=axes, label=sheet.legend, fraction=0.04, pad=0.02, aspect=14, anchor=(0, 0.5)
    )
    if sheet.scale == "taps":
        bar.set_ticks([-1, -0.25, 0, 0.25, 1])
    elif sheet.ticks:
        bar.set_ticks(range(len(sheet.ticks)), labels=sheet.ticks, fontsize="x-small")


def _style(sheet: Sheet) -> dict[str, Any]:
    top = max(float(np.abs(picture).max()) for picture in sheet.pictures)
    style: dict[str, Any]
    if sheet.scale == "taps":  # a square root, so that the small taps show
        roots = (lambda x: np.sign(x) * np.sqrt(np.abs(x))), (lambda x: x * np.abs(x))
        style = {"cmap": "RdBu_r", "norm": colors.FuncNorm(roots, -1, 1)}
    elif sheet.scale == "signed":
        style = {"cmap": "RdBu_r", "vmin": -(top or 1), "vmax": top or 1}
    elif sheet.scale == "grey":
        style = {"cmap": "gray", "vmin": 0, "vmax": 1}
    else:
        count = len(sheet.ticks) or int(top) + 1
        hues = np.column_stack(
            [np.arange(count) * 0.618034 % 1, np.resize([[0.75, 0.9], [0.45, 1], [0.9, 0.6]], (count, 2))]
        )
        shades = colormaps["viridis"](np.linspace(0, 1, count)) if sheet.ticks else colors.hsv_to_rgb(hues)
        style = {"cmap": colors.ListedColormap(shades), "norm": colors.Normalize(-0.5, count - 0.5)}
    return style | {"interpolation": "nearest"}
