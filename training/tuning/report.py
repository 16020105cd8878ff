"""A tuning, as text and as a drawing."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from l3.colour import decode_srgb, encode_srgb
from l3.plots.figures import save_figure
from l3.training.data.chart_report import draw_fit
from l3.training.tuning.charts import Chart
from l3.training.tuning.colours import Patches
from l3.tuning import ByLight, Tuning
from l3.util.files import PathLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INKS = {"R": "tab:red", "G": "tab:green", "B": "tab:blue", "IR": "tab:purple"}
_MOST_DRAWN_CHARTS = 8


def describe(tuning: Tuning, lights: Sequence[Patches], charts: Sequence[Chart]) -> str:
    """Each part with its source, and a row for each light."""
    channels, look = tuning.cfa.channels, tuning.look
    size = f" of {tuning.shape[1]}x{tuning.shape[0]}" if tuning.shape else ""
    blacks = " to ".join(dict.fromkeys(f"{own:.1f}" for own in (tuning.blacks.min(), tuning.blacks.max())))
    shading, matrices, ends = tuning.shading, tuning.matrices, tuning.noise[:: max(len(tuning.noise) - 1, 1)]
    leaks = zip(channels, np.divide(tuning.infrared, max(tuning.infrared, default=1)), strict=False)
    noises = [f"shot {own.shot:.2g}, read {own.read:.2g} at gain {gain:g}" for gain, own in ends]
    strengths = f"{look.stops:+g} stops, local tone {look.local_tone:g}, sharpening {look.sharpening:g}"
    parts = {
        "cfa": ("Frames", f"{tuning.cfa}{size}, {tuning.bits} bits, white at {tuning.white_level}"),
        "black_level": ("Black level", blacks),
        "companding": ("Companding", tuning.companding),
        "defects": ("Defects", f"{len(tuning.defects)} listed" if "defects" in tuning.sources else None),
        "shading": ("Shading", shading and f"gains up to {shading.values.max():.2f}, {_for_lights(shading)}"),
        "noise": (
            "Noise",
            "; ".join(noises),
        ),
        "infrared": ("Infrared", ", ".join(f"{name} {level:.2f}" for name, level in leaks)),
        "look": ("Look", f"{strengths}, {'its own' if look.curve else 'the sRGB'} curve"),
        "matrices": ("Colours", f"matrices {_for_lights(matrices)}" if matrices else "the model's own"),
    }
    lines = [
        f"{label:<13}{text}" + (f" ({source})" if (source := tuning.sources.get(name)) else "")
        for name, (label, text) in parts.items()
        if text
    ]
    if tuning.neutrals:
        errors = {own.kelvin: own.errors(tuning.matrices.at(own.kelvin)) for own in lights if tuning.matrices}
        lines += [
            "",
            f"{'Light':>9}  {''.join(f'{name:>7}' for name in channels)}"
            + "   ΔE2000: mean, worst" * bool(errors),
        ]
        for kelvin, neutral in zip(tuning.neutrals.kelvins, tuning.neutrals.values, strict=True):
            row = f"{kelvin:7.0f} K  {''.join(f'{level:7.3f}' for level in neutral / neutral.max())}"
            lines.append(
                row
                + (f"{errors[kelvin].mean():15.2f}{errors[kelvin].max():7.1f}" if kelvin in errors else "")
            )
    lines += [
        f"{chart.path.name}: {chart.kelvin:.0f} K. Left out of the fit, its {chart.fit.used.sum()} patches "
        f"have a mean ΔE2000 of {chart.fit.mean_error:.2f}."
        for chart in charts
    ]
    return "\n".join(lines)


def _for_lights(series: ByLight) -> str:
    return f"for {len(series.kelvins)} light{'s' * (len(series.kelvins) > 1)}"


def draw(path: PathLike, tuning: Tuning, lights: Sequence[Patches], charts: Sequence[Chart]) -> None:
    """Draw the whites, the shading with the defects, the noise, the tone curve, and the colours."""
    from matplotlib.figure import Figure

    charts = charts[:_MOST_DRAWN_CHARTS]
    heights = [3.2] + [4.0] * len(charts) + [2.4] * bool(lights and tuning.matrices and not charts)
    figure = Figure(figsize=(14, sum(heights)), layout="constrained")
    top, *rows = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False).ravel()
    for panel, axes in zip((_whites, _shading, _noise, _curve), top.subplots(1, 4), strict=True):
        panel(axes, tuning)
    for row, chart in zip(rows, charts, strict=False):
        row.suptitle(f"{chart.path.name}, {chart.kelvin:.0f} K", parse_math=False)
        frame, swatches = row.subplots(1, 2)
        draw_fit(frame, swatches, chart.fit, chart.planes)
    if len(rows) > len(charts):
        _swatches(rows[-1].subplots(), tuning, lights)
    save_figure(path, figure, 90)


def _whites(axes: "Axes", tuning: Tuning) -> None:
    axes.set(title="Response to white", xlabel="Kelvin")
    if neutrals := tuning.neutrals:
        levels = neutrals.values / neutrals.values.max(axis=1, keepdims=True)
        for name, own in zip(tuning.cfa.channels, levels.T, strict=True):
            axes.plot(neutrals.kelvins, own, "o-", color=_INKS.get(name), label=name)
        axes.set_ylim(0, 1.05)
        axes.legend(ncols=4, fontsize="small")


def _shading(axes: "Axes", tuning: Tuning) -> None:
    height, width = tuning.shape or (3, 4)
    gains = tuning.shading.values[-1].mean(axis=0) if tuning.shading else np.ones((2, 2))
    shown = axes.imshow(
        gains, extent=(0, width, height, 0), interpolation="bilinear", vmin=1, vmax=max(gains.max(), 1.1)
    )
    axes.figure.colorbar(shown, shrink=0.7)
    if tuning.shape:
        axes.plot(tuning.defects[:, 1], tuning.defects[:, 0], "r+")
    axes.set(title="Shading gain, and defects", xticks=[], yticks=[])


def _noise(axes: "Axes", tuning: Tuning) -> None:
    levels = np.geomspace(min(1e-3, 4 / tuning.white_level), 1)
    axes.set(title="Signal over noise, dB", xlabel="Share of white", xscale="log", xlim=(levels[0], 1))
    for gain, noise in tuning.noise:
        axes.plot(levels, 20 * np.log10(levels / noise.deviation(levels).clip(1e-9)), label=f"gain {gain:g}")
        axes.legend(fontsize="small")


def _curve(axes: "Axes", tuning: Tuning) -> None:
    encoded = np.linspace(0, 1, len(tuning.look.curve) or 65)
    axes.plot(decode_srgb(encoded), tuning.look.curve or encoded)
    axes.plot(decode_srgb(encoded), encoded, ":", color="grey")
    axes.set(title="Tone curve, and sRGB's", xlabel="Linear")


def _swatches(axes: "Axes", tuning: Tuning, lights: Sequence[Patches]) -> None:
    assert tuning.matrices
    rows = [lights[0].truth, *(own.levels / own.neutral @ tuning.matrices.at(own.kelvin).T for own in lights)]
    axes.imshow(encode_srgb(np.clip(rows, 0, 1))[:, :: -(-len(rows[0]) // 48)].clip(0, 1), aspect="auto")
    axes.set(title="Materials through each light's matrix", xticks=[])
    axes.set_yticks(range(len(rows)), ["True", *(f"{own.kelvin:.0f} K" for own in lights)])
