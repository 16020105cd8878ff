"""One picture of the results: the score, the verdicts and the parts of the error, against luminance."""

from typing import Any

import numpy as np

from l3.plots.figures import encoded
from l3.training.evaluation.findings import Findings, at_level
from l3.training.evaluation.scores import ERROR_PARTS, SCORES, Row

_MOST_LINES = 20
_STAGGER = 0.05  # between neighbouring lines' intervals, as a share of the luminance


def to_png(results: Findings) -> bytes:
    """A line for each camera and method, up to the best twenty."""
    from matplotlib.figure import Figure

    parts = [name for name in ERROR_PARTS if name in results.scores]
    lights = list(dict.fromkeys(level.get("illuminant") for level in results.levels))
    figure = Figure(figsize=(10, (6.6 if parts else 3.8) * len(lights)), layout="constrained")
    for light, part in zip(lights, figure.subfigures(len(lights), squeeze=False)[:, 0], strict=True):
        _draw(part, results, light, parts)
    return encoded(figure)


def _draw(figure: Any, results: Findings, light: str | None, parts: list[str]) -> None:
    if light is not None:
        figure.suptitle(f"Under {light:.60}", parse_math=False)
    layout: Any = [["score"] * 3 + ["difference"] * 3, *[np.repeat(parts, 2).tolist()] * bool(parts)]
    panels = figure.subplot_mosaic(layout, height_ratios=[4, 3][: len(layout)])
    summary, verdicts = (at_level(rows, None, light) for rows in (results.summary(), results.verdicts()))
    score, prefix = SCORES[results.ranked_by], "reference_" * bool(results.reference)
    best = {(row["camera"], row["method"]) for row in results.ranking()[:_MOST_LINES]}
    entrants = [each for row in results.pipelines if (each := (row["camera"], row["method"])) in best]
    luminances = [luminance or 1 for luminance in dict.fromkeys(row["luminance"] for row in summary)]
    for number, entrant in enumerate(entrants):
        style: dict[str, Any] = {"color": f"C{number}", "marker": "os"[number // 10], "markersize": 4}
        label = "{:.44} {:.30}".format(*entrant).replace("$", r"\$")
        means, behind, margins = (
            _values(verdicts, entrant, key) for key in ("score", f"{prefix}difference", f"{prefix}margin")
        )
        panels["score"].plot(luminances, means, label=f" {label}", **style)  # a leading _ would hide it
        behind = np.nan_to_num(behind)
        scale = 1 if score.higher_is_better else 100 / np.maximum(means - behind, 1e-12)
        places = np.multiply(luminances, (1 + _STAGGER) ** (number - (len(entrants) - 1) / 2))
        panels["difference"].errorbar(places, scale * behind, scale * margins, capsize=2, **style)
        for name in parts:
            panels[name].plot(luminances, _values(summary, entrant, name), **style)

    for name, axes in panels.items():
        axes.set(xscale="log", title=SCORES[name].heading if name in parts else score.heading)
        axes.grid(color="0.9")
        lit = summary[0]["luminance"] is not None
        axes.set_xticks(luminances, [f"{luminance:g}" * lit for luminance in luminances])
        axes.set_xticks([], minor=True)
        axes.set_xlabel("Mean luminance, cd/m²" * lit)
        if name != "difference" and not score.higher_is_better:
            axes.set_ylim(bottom=0)
    unit = ", dB" * results.ranked_by.endswith("_db") if score.higher_is_better else ", %"
    title = f"Difference from {results.reference or 'the best':.20}{unit}, with its 95% interval"
    panels["difference"].set_title(title, parse_math=False)
    panels["difference"].axhline(0, color="0.3", linewidth=0.8)
    panels["score"].legend(fontsize="small")


def _values(rows: list[Row], entrant: tuple[str, str], key: str) -> Any:
    return np.array([row.get(key) for row in rows if (row["camera"], row["method"]) == entrant], float)
