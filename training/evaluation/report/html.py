"""One self-contained HTML page of results."""

from html import escape
from importlib import metadata
from typing import Any

import jinja2
import numpy as np

from l3.training.evaluation.findings import Findings, level_of
from l3.training.evaluation.report import thumbnails, wording
from l3.training.evaluation.scores import SCORES, Row

_PICTURED_SCENES = 6
_NOTABLY_CLIPPED = 0.01
_CAMERA_COLOURS = ("#2563c9", "#d9600c", "#13875f", "#b23f94", "#8a7400", "#0e8fa8", "#c7323f", "#6f5bd0")
_CHANNEL_COLOURS = {
    "R": "#d8403a",
    "G": "#2f9e55",
    "B": "#3568d4",
    "C": "#1aa6b7",
    "M": "#c44aa8",
    "Y": "#c9a400",
    "W": "#9aa1ab",
    "P": "#9aa1ab",
    "IR": "#6b3a34",
}
# figure: (heading, decimals, factor, whether more is better)
_CHART_FIGURES = {
    "mtf50": ("MTF50 (cycles/px)", 3, 1, True),
    "texture_luminance": ("Texture, luminance", 2, 1, True),
    "texture_colour": ("Texture, colour", 2, 1, True),
    "noise_percent": ("Noise (%)", 2, 1, False),
    "chart_delta_e_2000": ("Chart ΔE2000", 1, 1, False),
    "chart_worst_delta_e_2000": ("Worst patch", 1, 1, False),
    "false_colour": ("False colour", 1, 1, False),
    "zipper_ratio": ("Zipper (%)", 1, 100, False),
    "pixel_dynamic_range_db": ("Range of raw pixels (dB)", 1, 1, True),
    "dynamic_range_db": ("Range after smoothing (dB)", 1, 1, True),
}


def render(results: Findings) -> str:
    """The report. Users' names reach it only as escaped text and as JSON."""
    summary, scores, verdicts = results.summary(), results.scores, results.verdicts()
    levels = results.levels
    cameras = [
        camera | {"colour": _CAMERA_COLOURS[number % len(_CAMERA_COLOURS)], "inks": _inks(camera)}
        for number, camera in enumerate(results.cameras)
    ]
    colours = {camera["name"]: camera["colour"] for camera in cameras}
    methods = list(dict.fromkeys(row["method"] for row in summary))
    entries = [
        pipeline
        | {
            "colour": colours[pipeline["camera"]],
            "style": methods.index(pipeline["method"]),
            "summary": _own(summary, pipeline),
            "verdicts": _own(verdicts, pipeline),
            "charts": _own(results.charts, pipeline),
        }
        for pipeline in results.pipelines
    ]
    scenes = _pictured(results, summary)
    data = {
        "levels": levels,
        "scores": [[name, SCORES[name].heading] for name in dict.fromkeys([results.ranked_by, *scores])],
        "cameras": cameras,
        "scenes": [results.scenes[name] | {"name": name} for name in scenes],
        "entries": [_for_script(results, entry, scenes) for entry in entries],
    }
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {
        "number": wording.number,
        "level": wording.level,
        "stops": wording.stops,
        "interval": wording.interval,
    }
    ramp = thumbnails.error_colours(thumbnails.FULL_SCALE_ERROR * np.linspace(0, 1, 7) ** 2)
    return environment.get_template("report.html").render(
        results=results,
        data=data,
        levels=levels,
        cameras=cameras,
        entries=entries,
        main=results.ranked_by,
        scores={name: SCORES[name] for name in scores},
        leads=[_lead(results, [row for row in verdicts if level_of(row) == level]) for level in levels],
        colours=colours,
        wording=wording,
        chart_figures=_CHART_FIGURES,
        notably_clipped=_NOTABLY_CLIPPED,
        ramp=[f"rgb({red:.0f} {green:.0f} {blue:.0f})" for red, green, blue in 255 * ramp],
        version=metadata.version("l3cam"),
    )


def framed(results: Findings) -> str:
    """The report for a notebook, in a frame that keeps its styles and its script from the notebook's."""
    style = "width: 100%; height: 720px; border: 0; resize: vertical"
    return f'<iframe sandbox="allow-scripts" style="{style}" srcdoc="{escape(render(results))}"></iframe>'


def _lead(results: Findings, ranking: list[Row]) -> Row:
    """The best entrant against the best with another camera or, if there is none, against the next."""
    best = ranking[0]
    rivals = [row for row in ranking if row["camera"] != best["camera"]] or ranking[1:]
    summary = next(row for row in _own(results.summary(), best) if level_of(row) == level_of(best))
    return {
        "best": best,
        "remarks": wording.remarks(ranking),
        "ties": [row for row in ranking[1:] if row["verdict"] == "tie"],
        "rival": rivals[0] if rivals else None,
        "clipped_share": summary["clipped_share"] or 0,
    }


def _own(rows: list[Row], entry: Row) -> list[Row]:
    return [row for row in rows if (row["camera"], row["method"]) == (entry["camera"], entry["method"])]


def _pictured(results: Findings, summary: list[Row]) -> list[str]:
    """The scenes whose crops the page holds: all of a few, or the first ones and the worst."""
    names = list(results.scenes)
    ranked = dict.fromkeys(
        [*names[: _PICTURED_SCENES // 2], *(row["worst_scene"] for row in summary), *names]
    )
    return sorted(list(ranked)[:_PICTURED_SCENES], key=names.index)


def _for_script(results: Findings, entry: Row, scenes: list[str]) -> dict[str, Any]:
    """An entry's figures, with `crops` by level and scene and `worst` cases by level."""
    main = results.scores[0]
    crops = {
        (*level_of(row).values(), row["scene"]): {"score": row[main]}
        | {view: shown[view] for view in ("crop", "errors", "classes") if view in shown}
        for row, shown in zip(results.rows, results.pictures, strict=True)
        if _own([row], entry)
    }
    worst = [results.pictures[row["worst_row"]] for row in entry["summary"]]
    return {key: entry[key] for key in ("camera", "method", "colour", "style", "summary", "charts")} | {
        "crops": [[crops[*level_of(row).values(), scene] for scene in scenes] for row in entry["summary"]],
        "worst": [[shown[view] for view in ("all_errors", "worst", "worst_ideal")] for shown in worst],
    }


def _inks(camera: Row) -> dict[str, str]:
    """A colour for each channel: by its name, or else by the middle of its curve."""
    names = list(dict.fromkeys(name for row in camera["tile"] for name in row))
    inks = {}
    for name in names:
        curve = np.array(camera["curves"].get(name, [0]))
        middle_nm = curve @ camera["wavelengths_nm"] / curve.sum() if curve.any() else 550
        hue = np.interp(middle_nm, [400, 460, 500, 540, 580, 630, 800], [275, 222, 175, 120, 48, 2, -35])
        clear = name == "C" and {"R", "B"} <= set(names)
        inks[name] = _CHANNEL_COLOURS.get("W" if clear else name, f"hsl({hue:.0f} 55% 40%)")
    return inks
