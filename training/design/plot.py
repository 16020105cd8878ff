"""The picture of a search: what each design trades, and the filters of the best."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from l3.plots.figures import encoded
from l3.simulation import Camera
from l3.simulation.spectral.spectra import GRID_NM
from l3.training.design.curves import band_nm
from l3.util.arrays import Array

_MOST_CAMERAS = 20


def pass_bands(camera: Camera) -> dict[str, str]:
    """Where each filter passes over half of its peak, such as `450-520`, in nm."""
    bands = {}
    for name, values in zip(camera.curves.names, camera.curves.values, strict=True):
        edges = np.flatnonzero(np.diff(np.r_[False, values > values.max() / 2, False])).reshape(-1, 2)
        bands[name] = "+".join(f"{GRID_NM[low]:.0f}-{GRID_NM[high - 1]:.0f}" for low, high in edges)
    return bands


def trade_off(
    ranking: Sequence[dict[str, Any]],
    screened: Array,
    best: Camera,
    heading: str,
    luminances_cd_m2: Sequence[float],
) -> bytes:
    """A PNG of the error in the dimmest light against that in the brightest, as screened and as trained."""
    from matplotlib.figure import Figure

    ranking = [*ranking[:_MOST_CAMERAS], *(row for row in ranking[_MOST_CAMERAS:] if row["rival"])]
    kinds = ["screened", "trained"][: 1 + bool(ranking[0]["trained"])]
    figure = Figure(figsize=(5 * len(kinds) + 5, 4.6 + 0.1 * len(ranking)), layout="constrained")
    *panels, filters = figure.subplots(1, len(kinds) + 1)
    points = screened[:, [0, -1]]
    points = points[np.lexsort(points.T[::-1])]
    front = points[points[:, 1] <= np.minimum.accumulate(points[:, 1])]
    near = points[(points <= np.percentile(points, 75, axis=0)).all(axis=1)]
    panels[0].plot(*near.T, ".", color="0.8", markersize=3, label=f"{len(points)} candidates")
    panels[0].plot(*front.T, color="0.3", linewidth=1, label="the best trade-offs")
    panels[0].legend(fontsize="small")
    marks = {}
    for axes, kind in zip(panels, kinds, strict=True):
        for number, row in enumerate(ranking):
            if row[kind]:
                style = (
                    {"marker": "*", "markersize": 14} if row["rival"] else {"marker": "os"[number // 10 % 2]}
                )
                marks[_label(row["camera"])] = axes.plot(
                    row[kind][0], row[kind][-1], color=f"C{number}", ls="", **style
                )[0]
        axes.set(xlabel=f"{heading} at {luminances_cd_m2[0]:g} cd/m²", title=kind.capitalize())
        axes.set(ylabel=f"{heading} at {luminances_cd_m2[-1]:g} cd/m²")
    figure.legend(marks.values(), marks.keys(), loc="outside lower center", ncols=2, fontsize="small")

    for name, values in zip(best.curves.names, best.curves.values, strict=True):
        filters.plot(GRID_NM, values, label=_text(name))
    span_nm = np.add(band_nm(best.curves.values.max(axis=0)), (-30, 30))
    filters.set(xlim=span_nm, xlabel="Wavelength, nm", ylabel="Quantum efficiency")
    filters.set_title(_text(f"{best.name:.30}: {best.cfa!s:.40}"))
    filters.legend(fontsize="small", ncols=1 + len(best.channels) // 9)
    return encoded(figure, dpi=110)


def _label(camera: Camera) -> str:
    """Its tile, with the filters that the search made told apart by their bands."""
    made = {name: band for name, band in pass_bands(camera).items() if name.removeprefix("F").isdecimal()}
    tile = " / ".join(" ".join(made.get(name, name) for name in row) for row in camera.cfa.tile)
    return _text(f"{camera.name:.30}:  {tile:.70}")


def _text(words: str) -> str:
    return words.replace("$", r"\$")
