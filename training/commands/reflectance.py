"""`l3 reflectance`: score the reflectance estimators, or estimate spectra from measurements."""

import json
from pathlib import Path

import click
import numpy as np

from l3.errors import L3Error
from l3.simulation import Spectra
from l3.simulation.commands.options import parse_wavelengths
from l3.simulation.spectral.sensitivities import split_reference
from l3.training.reflectance.measurements import read_measurements, write_spectra
from l3.training.reflectance.study import ESTIMATORS, SNR_DB, Study
from l3.util.files import check_output


@click.command("reflectance")
@click.argument("camera")
@click.argument("spectra")
@click.option("--snr", default=SNR_DB, metavar="DB", show_default=True, help="Of the whole set's shot noise.")
@click.option(
    "--illuminant",
    multiple=True,
    default=["D65"],
    metavar="LIGHT",
    help="Repeat it to measure under several lights.  [default: D65]",
)
@click.option(
    "--bands",
    type=parse_wavelengths,
    metavar="FIRST:LAST:STEP",
    help="The wavelengths to estimate, in nm.  [default: 400:700:10]",
)
@click.option(
    "--neighbours", default=32, type=click.IntRange(1), metavar="N", help="Of a local filter.  [default: 32]"
)
@click.option("--scale-invariant", is_flag=True, help="For a light of known colour and unknown strength.")
@click.option("--measurements", type=Path, metavar="CSV", help="Estimate a spectrum for each of its rows.")
@click.option(
    "--estimator",
    type=click.Choice(ESTIMATORS, case_sensitive=False),
    help="Use this one alone.  [default: score all; estimate with local]",
)
@click.option("--seed", type=click.IntRange(0), metavar="N", help="Draws the noise.  [default: 0]")
@click.option("-o", "--output", type=Path, metavar="DIR", help="A folder for the plots and estimates.csv.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
def command(
    camera: str,
    spectra: str,
    snr: float,
    illuminant: tuple[str, ...],
    bands: tuple[float, ...] | None,
    neighbours: int,
    scale_invariant: bool,
    measurements: Path | None,
    estimator: str | None,
    seed: int | None,
    output: Path | None,
    as_json: bool,
) -> None:
    """Give each estimator's leave-one-out RMSE on SPECTRA, as CAMERA measures them.

    CAMERA is a built-in name, a camera file or a file of sensitivities. SPECTRA is a file of reflectances,
    or `materials` for the built-in ones. With --measurements, they are the training set. Add @percent,
    @fraction or @density to the name of a file of spectra to say what its values are.
    """
    if measurements is not None and output is None and not as_json:
        raise L3Error(f"{measurements}: its estimates have nowhere to go. Add -o DIR or --json.")
    if measurements is not None and seed is not None:
        raise L3Error(f"{measurements}: has its own noise, so --seed cannot apply. Leave it out.")
    if output is not None:
        if output.suffix.lower() in (".csv", ".png", ".json") and not output.is_dir():
            raise L3Error(f"{output}: is named like a file, and several are written. Give a folder.")
        inputs = [split_reference(reference)[0] for reference in (camera, spectra, *illuminant)]
        for name in ("estimates.csv", "estimates.png") if measurements else ("errors.png",):
            check_output(output / name, [*inputs, measurements or spectra])
    study = Study(
        camera,
        spectra,
        illuminants=illuminant,
        wavelengths_nm=bands,
        neighbours=neighbours,
        scale_invariant=scale_invariant,
    )
    if measurements is not None:
        _estimate(study, measurements, snr, estimator or "local", output, as_json)
        return
    errors = study.errors(snr, estimators=[estimator] if estimator else ESTIMATORS, seed=seed or 0)
    if output is not None:
        from l3.training.reflectance.plots import plot_study

        plot_study(output / "errors.png", study, snr, seed=seed or 0)
        click.echo(f"Wrote {output / 'errors.png'}", err=True)
    if as_json:
        click.echo(json.dumps({name: float(values.mean()) for name, values in errors.items()}, indent=2))
    else:
        first_nm, last_nm = study.spectra.wavelengths_nm[[0, -1]]
        click.echo(f"{len(study.spectra)} spectra, {first_nm:g}..{last_nm:g} nm, {snr:g} dB")
        click.echo(f"{'RMSE':<18}{'mean':>8}{'95%':>8}{'worst':>8}")
        for name, values in errors.items():
            note = "  (a bound: it knows the spectrum)" * (name == "bayesian")
            click.echo(
                f"{name:<18}{values.mean():8.4f}{np.percentile(values, 95):8.4f}{values.max():8.4f}{note}"
            )


def _estimate(
    study: Study, path: Path, snr: float, estimator: str, output: Path | None, as_json: bool
) -> None:
    names, values = read_measurements(path, study.matrix.names)
    found = Spectra(
        study.spectra.wavelengths_nm, study.estimate(values, snr, estimator=estimator).values, names
    )
    if output is not None:
        from l3.training.reflectance.plots import plot_spectra

        write_spectra(output / "estimates.csv", found)
        plot_spectra(output / "estimates.png", found)
        click.echo(f"Wrote {len(found)} spectra to {output / 'estimates.csv'}", err=True)
    if as_json:
        bands_nm, spectra = found.wavelengths_nm.tolist(), found.values.tolist()
        click.echo(json.dumps({"wavelengths_nm": bands_nm, "names": names, "spectra": spectra}))
