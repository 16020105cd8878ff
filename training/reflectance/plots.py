"""The figures of `l3 reflectance`."""

import copy

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from l3.plots.figures import save_figure
from l3.simulation import Spectra
from l3.training.reflectance.study import Study
from l3.util.files import PathLike
from l3.util.progress import track

_SNRS_DB = 10, 20, 30, 40, 50
_NEIGHBOURS = 2, 4, 8, 16, 32, 64, 128, 256
_MAX_CURVES = 24
_SPECTRUM_AXES = {"xlabel": "wavelength (nm)", "ylabel": "reflectance"}


def plot_study(path: PathLike, study: Study, snr_db: float, *, seed: int = 0) -> None:
    """Draw the error by SNR and by neighbours, and the median and the worst local estimate."""
    figure = Figure(figsize=(11, 8), layout="constrained")
    (by_snr, by_neighbours), examples = figure.subplots(2, 2)
    errors = [study.errors(snr, seed=seed) for snr in track(_SNRS_DB, "Plotting")]
    for name in errors[0]:
        style = "--" if name == "bayesian" else "-"
        by_snr.semilogy(_SNRS_DB, [each[name].mean() for each in errors], style, marker=".", label=name)
    means = [values.mean() for each in errors for name, values in each.items() if name != "bayesian"]
    by_snr.set(xlabel="SNR (dB)", ylabel="mean RMSE", ylim=(0.6 * min(means), None), title="Estimators")
    _plot_neighbours(by_neighbours, study, snr_db, seed)

    noisy, bands_nm = study.measure(snr_db, seed=seed), study.spectra.wavelengths_nm
    found = {name: study.fit(name, snr_db).predict_left_out(noisy) for name in ("global", "local")}
    order = np.argsort(np.square(found["local"] - study.spectra.values).sum(axis=1))
    for axes, title, row in zip(examples, ("Median", "Worst"), order[[len(order) // 2, -1]], strict=True):
        truth = study.spectra.values[row]
        axes.plot(bands_nm, truth, "k", label="true")
        for name, estimates in found.items():
            axes.plot(bands_nm, estimates[row], label=name)
        for name, part in zip(("visible", "invisible"), study.split(truth), strict=True):
            axes.plot(bands_nm, part, ":", label=f"{name} part")
        axes.set(**_SPECTRUM_AXES, title=_plain(f"{title} local estimate: {study.spectra.names[row]:.40}"))
    for axes in figure.axes:
        axes.legend(fontsize="small")
    save_figure(path, figure)


def _plot_neighbours(axes: Axes, study: Study, snr_db: float, seed: int) -> None:
    counts, means, varied = [n for n in _NEIGHBOURS if n < len(study.spectra)], [], copy.copy(study)
    for count in counts:
        varied.neighbours = count
        means.append(varied.errors(snr_db, estimators=["local"], seed=seed)["local"].mean())
    axes.semilogx(counts, means, marker=".", label="local")
    overall = study.errors(snr_db, estimators=["global"], seed=seed)["global"].mean()
    axes.axhline(overall, color="grey", label="global")
    axes.set(xlabel="neighbours", ylabel="mean RMSE", title=f"Neighbourhood at {snr_db:g} dB")


def plot_spectra(path: PathLike, spectra: Spectra) -> None:
    """Draw the first 24 of some estimated reflectances."""
    figure = Figure(figsize=(9, 5), layout="constrained")
    axes = figure.subplots()
    lines = axes.plot(spectra.wavelengths_nm, spectra.values[:_MAX_CURVES].T)
    axes.set(**_SPECTRUM_AXES, title=f"{len(lines)} of {len(spectra)} estimates")
    labels = [_plain(name[:30]) for name in spectra.names[: len(lines)]]
    figure.legend(lines, labels, loc="outside right upper", fontsize="small")
    save_figure(path, figure)


def _plain(text: str) -> str:
    return text.replace("$", r"\$")
