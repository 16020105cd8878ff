"""What a design may be, and the filters and bounds that those words stand for."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from l3.errors import L3Error, about, suggest
from l3.simulation import Camera, Channel, load_camera
from l3.simulation.camera import Samples
from l3.simulation.spectral.sensitivities import read_curves
from l3.training.design.curves import (
    bare_pixel,
    sampled,
)
from l3.util.arrays import Array

MAX_FILTERS = 32
_LENDERS = "rgbw", "six-band"  # built-in cameras whose channels any palette may name


@dataclass(frozen=True, kw_only=True)
class Constraints:
    """What a design may be.

    `tile` is (height, width), by default the starting camera's. `palette` holds names of channels (the
    camera's, or R, G, B, W, C, M, Y) and files of curves, or maps names to `Channel`s. `channels` is how many
    different filters the tile has, and `minimum` the fewest pixels of some.

    Bounds on `centres_nm` or `widths_nm` ask for Gaussian filters, and `free_form` for smooth ones with no
    peak or notch narrower than `feature_nm`. Both are named F1, F2, ... They fill the `channels` that the
    palette leaves, and the palette is then empty by default. They lie under `peak` (by default the camera's
    lowest), and under the `envelope` of a pixel without a filter. That is a built-in curve or a file, and by
    default silicon behind the camera's own infrared cut.
    """

    tile: tuple[int, int] | None = None
    palette: Sequence[str | os.PathLike[str]] | Mapping[str, Channel] | None = None
    channels: int | None = None
    minimum: Mapping[str, int] = field(default_factory=dict)
    centres_nm: tuple[float, float] | None = None
    widths_nm: tuple[float, float] | None = None
    peak: float | None = None
    free_form: bool = False
    feature_nm: float | None = None
    envelope: str | os.PathLike[str] | None = None


def checked_bounds(
    name: str, bounds: tuple[float, float], lowest: float, highest: float
) -> tuple[float, float]:
    if len(bounds) != 2 or not lowest <= bounds[0] <= bounds[1] <= highest:
        raise L3Error(f"no filter has {name} within {bounds}. Give LOW:HIGH, from {lowest} to {highest} nm.")
    return float(bounds[0]), float(bounds[1])


def envelope_of(camera: Camera, constraints: Constraints) -> Array:
    """The most that a new filter may pass, on `GRID_NM`."""
    peak = float(camera.efficiencies.max(axis=1).min()) if constraints.peak is None else constraints.peak
    if not 0 < peak <= 1:
        raise L3Error(f"no filter has a peak of {peak:g}. Give a quantum efficiency from 0 to 1.")
    bare = bare_pixel(camera)
    if constraints.envelope is not None:
        with about(name := os.fspath(constraints.envelope)):
            curve: Any = read_curves(name) if Path(name).suffix else name
            bare = Channel(curve=curve).efficiency()
    return Channel(curve=(sampled(np.minimum(bare, peak)),)).efficiency()


def centres_within(
    asked_nm: tuple[float, float] | None, passed_nm: tuple[float, float]
) -> tuple[float, float]:
    low_nm, high_nm = checked_bounds("centres", asked_nm or passed_nm, 300, 2500)
    if high_nm < passed_nm[0] or low_nm > passed_nm[1]:
        raise L3Error(
            f"the camera sees {passed_nm[0]:g} to {passed_nm[1]:g} nm, and misses those wavelengths. "
            "Change --centres, or give a wider --envelope, such as silicon."
        )
    return max(low_nm, passed_nm[0]), min(high_nm, passed_nm[1])


def palette_of(
    camera: Camera, entries: Sequence[str | os.PathLike[str]] | Mapping[str, Channel]
) -> dict[str, Channel]:
    if isinstance(entries, Mapping):
        return dict(entries)
    known = {
        name: own for lender in (*_LENDERS, camera) for name, own in load_camera(lender).channels.items()
    }
    palette: dict[str, Channel] = {}
    for entry in map(str, entries):
        for name, channel in _named_filters(entry, known).items():
            if palette.setdefault(name, channel) != channel:
                raise L3Error(f"{entry}: the palette has two different filters named {name}. Rename one.")
    return palette


def _named_filters(entry: str, known: dict[str, Channel]) -> dict[str, Channel]:
    for name in entry, entry.upper():
        if name in known:
            return {name: known[name]}
    if not Path(entry).suffix:
        raise L3Error(f"the palette's {entry!r} is not a filter. {suggest(entry, [*known, 'FILE.csv'])}")
    if Path(entry).suffix.lower() == ".toml":
        return dict(load_camera(entry).channels)
    curves = read_curves(entry)
    with about(entry):
        if len(curves) > MAX_FILTERS:
            raise L3Error(f"holds {len(curves)} curves. Use at most {MAX_FILTERS} filters.")
        wavelengths_nm = tuple(curves.wavelengths_nm.tolist())
        filters = {
            re.sub(r"[\s/]+", "-", name): Channel(
                curve=(Samples(wavelengths_nm=wavelengths_nm, values=values),)
            )
            for name, values in zip(curves.names, curves.values.tolist(), strict=True)
        }
        if len(filters) < len(curves):
            raise L3Error("has two curves of one name. Give each its own.")
        return filters
