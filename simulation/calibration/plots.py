"""Pictures of a calibration's fit."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from l3.measure.noise_level import NoiseFit
from l3.plots.figures import save_figure
from l3.simulation.calibration.dark_flat import Calibration
from l3.util.files import PathLike

_COLOURS = {"R": "tab:red", "G": "tab:green", "B": "tab:blue", "C": "c", "M": "m", "Y": "y", "W": "grey"}


def plot_fit(path: PathLike, result: Calibration | NoiseFit) -> None:
    """Draw a calibration's measured points and fitted curves, as PNG, SVG, PDF or JPEG."""
    figure = Figure(figsize=(11, 4.5) if isinstance(result, Calibration) else (6, 4.5), layout="constrained")
    if isinstance(result, Calibration):
        transfer, falloff = figure.subplots(1, 2)
        for number, name in enumerate(result.cfa.channels):
            points = result.transfer[result.transfer[:, 0] == number]
            transfer.plot(
                *points[:, 1:].T, "o", ms=4, color=_COLOURS.get(name), label=name.replace("$", r"\$")
            )
        span = result.white_level - result.black_level
        _line(transfer, "Photon transfer", span, result.gain_codes_per_e, result.dark_variance)
        radii = np.linspace(0, 1)
        law = (1 + ((1 - result.vignetting) ** -0.5 - 1) * radii**2) ** -2
        falloff.plot(*result.falloff.T, "o", ms=3, color="grey", label="measured")
        falloff.plot(radii, law, "k", label=f"cos⁴ law, corners lose {result.vignetting:.1%}")
        falloff.set(title="Vignetting", xlabel="Radius (corner = 1)", ylabel="Relative light", ylim=(0, 1.1))
        falloff.legend()
    else:
        axes, span = figure.subplots(), result.white_level - result.black_level
        axes.plot(
            result.levels * span, result.variances * span**2, "o", ms=4, label="flat parts of the frame"
        )
        _line(axes, "Noise level function", span, result.noise.shot * span, (result.noise.read * span) ** 2)
    save_figure(path, figure)


def _line(axes: Axes, title: str, span: float, slope: float, intercept: float) -> None:
    signals = np.geomspace(1, span)
    axes.plot(signals, slope * signals + intercept, "k", label=f"{slope:.4g} × signal + {intercept:.4g}")
    axes.set(title=title, xlabel="Signal (codes)", ylabel="Variance (codes²)", xscale="log", yscale="log")
    axes.legend(ncols=1 + len(axes.lines) // 10)
