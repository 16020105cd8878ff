"""The lights of a tuning, from frames of a ColorChecker."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from l3.cfa import CFA
from l3.colour import SRGB_TO_XYZ, adaptation
from l3.colour_profile import temperature_of, white_of
from l3.raw import Raw
from l3.shading import Shading
from l3.training.data.chart_detection import Planes
from l3.training.data.chart_fit import ChartFit, fit_chart, reference, swapped_channels
from l3.training.tuning.colours import Patches, leak_matrix
from l3.tuning import DAYLIGHT_K, ByLight
from l3.util.arrays import Array
from l3.util.notes import note

_SAME_LIGHT_MIREDS = 4
_LEAST_INFRARED = 0.1  # of the highest channel on white, for a chart to show where infrared leaks
_KELVINS = np.geomspace(1800, 15000, 400)


@dataclass(frozen=True)
class Chart:
    """A chart as it was found. `kelvin` is its light, if that was stated."""

    path: Path
    raw: Raw
    fit: ChartFit
    planes: Planes
    kelvin: float | None


def stated_kelvin(path: Path) -> float | None:
    """The temperature in a name such as `chart_2856K.dng`."""
    found = re.search(r"(?<![\d.])(\d{4,5})k(?![a-z])", path.stem, re.IGNORECASE)
    return float(found[1]) if found and 1000 <= int(found[1]) <= 50_000 else None


def find_chart(
    path: Path, raw: Raw, flats: Sequence[tuple[Shading, Array]], corners_px: Sequence[float] | None = None
) -> Chart:
    """Fit the chart in a frame, evened by the flat whose light is nearest to its own."""
    planes = Planes.of(replace(raw, shading=flats[0][0]) if flats else raw)
    fit = fit_chart(planes, corners_px)
    if len(flats) > 1:
        nearest = min(flats, key=lambda flat: np.log(flat[1] / fit.neutral.clip(1e-6)).std())
        planes = Planes.of(replace(raw, shading=nearest[0]))
        fit = fit_chart(planes, fit.corners_px)
    if swapped := swapped_channels(fit, raw.cfa.channels):
        note(swapped)
    return Chart(path, raw, fit, planes, stated_kelvin(path))


def nearest_kelvin(neutrals: ByLight, colour: Array, cfa: CFA, infrared: tuple[float, ...]) -> float:
    """The temperature whose white is nearest to a colour, apart from infrared."""
    whites = np.linalg.solve(leak_matrix(cfa, infrared), np.array([colour, *map(neutrals.at, _KELVINS)]).T).T
    logs = np.log(whites[:, np.array(cfa.channels) != "IR"].clip(1e-6))
    return float(
        np.clip(_KELVINS[(logs[1:] - logs[0]).std(axis=1).argmin()], *np.take(neutrals.kelvins, [0, -1]))
    )


def chart_kelvins(charts: Sequence[Chart]) -> list[float]:
    """Each chart's light: as stated, or by its file's matrix, or else against the one that is known best."""
    kelvins = [chart.kelvin or _by_file(chart) for chart in charts]
    if not any(kelvins):
        coolest = int(np.argmax([_against(charts[0], 4500, chart) for chart in charts]))
        kelvins[coolest] = DAYLIGHT_K
        note(
            "its light is taken for daylight. If it is not, end the file's name in the light, as _2856K",
            charts[coolest].path,
        )
    kelvin, known = max((own, number) for number, own in enumerate(kelvins) if own)
    return [
        round(own or _against(charts[known], kelvin, chart))
        for own, chart in zip(kelvins, charts, strict=True)
    ]


def _by_file(chart: Chart) -> float | None:
    raw = chart.raw
    if raw.xyz_to_camera is None or "IR" in raw.cfa.channels:
        return None
    return _possible(temperature_of(np.linalg.pinv(raw.xyz_to_camera) @ chart.fit.neutral))


def _against(known: Chart, kelvin: float, chart: Chart) -> float:
    seen = SRGB_TO_XYZ @ known.fit.to_srgb @ chart.fit.neutral
    return _possible(temperature_of(np.linalg.solve(adaptation(white_of(kelvin)), seen)))


def _possible(kelvin: float) -> float:
    return float(np.clip(kelvin, _KELVINS[0], _KELVINS[-1]))


def chart_lights(charts: Sequence[Chart], kelvins: Sequence[float]) -> list[Patches]:
    """The patches under each light, from warm to cool. Charts under one light count together."""
    lights: list[Patches] = []
    for kelvin, chart in sorted(zip(kelvins, charts, strict=True), key=lambda pair: pair[0]):
        fit, scale = chart.fit, chart.fit.neutral.max()
        levels, neutral = (
            (fit.patches / fit.light[:, None])[fit.used] / scale,
            (fit.neutral / scale).clip(1 / 256),
        )
        light = Patches(kelvin, levels, neutral, reference()[1][fit.used])
        if lights and 1e6 / lights[-1].kelvin - 1e6 / kelvin < _SAME_LIGHT_MIREDS:
            last = lights.pop()
            both = (
                np.vstack([last.levels, levels * last.neutral / neutral]),
                np.vstack([last.truth, light.truth]),
            )
            light = replace(last, levels=both[0], truth=both[1])
        lights.append(light)
    return lights


def infrared_in(charts: Sequence[Chart]) -> tuple[float, ...]:
    """Each channel's response to infrared, which is what a chart's matrix takes to black."""
    channels = np.array(charts[0].raw.cfa.channels)
    if "IR" not in channels or len(channels) < 4:
        return ()
    own = channels == "IR"
    fit = max((chart.fit for chart in charts), key=lambda fit: fit.neutral[own].item() / fit.neutral.max())
    if fit.neutral[own].item() < _LEAST_INFRARED * fit.neutral.max():
        note("no chart's light holds infrared, so all channels are taken to see it alike. Give --infrared")
        return ()
    response = np.ones(len(channels))
    response[~own] = np.linalg.lstsq(fit.to_srgb[:, ~own], -fit.to_srgb[:, own].ravel())[0]
    return tuple(response.clip(0, 4).tolist())
