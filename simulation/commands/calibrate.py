"""`l3 calibrate`."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from l3.commands.options import print_notes, raw_options
from l3.errors import L3Error, about
from l3.io.raw_files import list_raws, options_by_file, read_frames, read_raw
from l3.plots.figures import check_plot_format
from l3.specs import Input
from l3.util.files import check_output
from l3.util.progress import track

_LABELS = {
    "black_level": "Black level (codes)",
    "white_level": "White level (codes)",
    "gain_codes_per_e": "Gain (codes/e)",
    "full_well_e": "Full well (e)",
    "read_noise_e": "Read noise (e)",
    "dsnu_e": "DSNU (e)",
    "prnu": "PRNU",
    "vignetting": "Light lost in corners",
    "hot_pixels": "Hot pixels",
    "dead_pixels": "Dead pixels",
    "quantum_efficiency": "Quantum efficiency",
    "saturation_capacity_e": "Saturation capacity (e)",
    "dark_current_e_per_s": "Dark current (e/s)",
    "dynamic_range_db": "Dynamic range (dB)",
    "misfit": "Median misfit",
}
_POOR_FIT = 0.1
_DIM_FLATS = 0.3


@click.command("calibrate")
@click.argument("picture", metavar="[FRAME]", required=False, type=Path)
@click.option("--dark", "darks", multiple=True, type=Path, metavar="PATH", help="A dark frame, or a folder.")
@click.option("--flat", "flats", multiple=True, type=Path, metavar="PATH", help="A flat frame, or a folder.")
@click.option("--emva", type=Path, metavar="DESCRIPTOR", help="The descriptor of an EMVA 1288 measurement.")
@click.option(
    "--wavelength",
    "wavelength_nm",
    type=click.FloatRange(300, 2500),
    metavar="NM",
    help="The light of --emva, for the camera file.  [default: the curve's peak]",
)
@click.option("--camera", "base", metavar="CAMERA", help="Gives curves and lens, and bare codes their tile.")
@click.option("-o", "--output", type=Path, metavar="CAMERA.toml", help="Write a camera file.")
@click.option("--plot", type=Path, metavar="FILE", help="Draw the fit.  [default: a PNG beside the output]")
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
@raw_options(without=("white_balance", "xyz_to_camera", "orientation", "pixel_aspect"))
def command(
    picture: Path | None,
    darks: tuple[Path, ...],
    flats: tuple[Path, ...],
    emva: Path | None,
    wavelength_nm: float | None,
    base: str | None,
    output: Path | None,
    plot: Path | None,
    as_json: bool,
    overrides: dict[str, Any],
) -> None:
    """Measure a real sensor from its frames.

    With --dark and --flat (two or more frames each): gain, read noise, full well, PRNU, DSNU, vignetting
    and defective pixels. With --emva: those, quantum efficiency and dynamic range, by that standard. With
    one FRAME of any scene: its noise level function.
    """
    from l3.simulation.calibration import (
        Calibration,
        NoiseFit,
        calibrate,
        calibrate_emva,
        calibrated_camera,
        estimate_noise,
    )
    from l3.simulation.calibration.emva_descriptor import read_descriptor
    from l3.simulation.camera_file import load_camera

    if sum(map(bool, (picture, darks, emva))) != 1 or bool(darks) != bool(flats):
        raise L3Error(
            "give either one FRAME, both --dark and --flat (repeat them, or name folders), or --emva."
        )
    if wavelength_nm and not (emva and output):
        raise L3Error(
            "--wavelength is for the camera file of --emva. Give both --emva and -o, or leave it out."
        )
    if output and output.suffix.lower() != ".toml":
        raise L3Error(f"{output}: a camera file is TOML. End its name in .toml.")
    dark_paths, flat_paths = _files(darks), _files(flats)
    paths = (
        [picture] if picture else [emva, *read_descriptor(emva).frames] if emva else dark_paths + flat_paths
    )
    plot = plot or (output.with_name(f"{output.stem}-fit.png") if output else None)
    for target in filter(None, (output, plot)):
        check_output(target, [*paths, base] if base else paths)
    if plot:
        check_plot_format(plot)
    camera = load_camera(base).binned() if base else None
    if camera:
        overrides["defaults"] = Input(camera.cfa, camera.sensor.black_level, camera.sensor.white_level, ())

    result: Calibration | NoiseFit
    if emva:
        result = calibrate_emva(emva, **overrides)
    elif picture:
        raw = read_raw(picture, **overrides)
        with about(picture):
            result = estimate_noise(raw)
    else:
        options = options_by_file(paths, overrides)
        dark_frames, flat_frames = (
            [raw for path in track(own, "Reading frames") for raw in read_frames(path, **options[path])]
            for own in (dark_paths, flat_paths)
        )
        with about(f"{darks[0]}, {flats[0]}"):
            result = calibrate(dark_frames, flat_frames)
    if output:
        camera = calibrated_camera(result, camera, wavelength_nm=wavelength_nm)
        replace(camera, name=output.stem).save(output)
        click.echo(f"Wrote {output}, with the curves, lens and pixel size of {camera.name}.", err=as_json)
    if plot:
        from l3.simulation.calibration import plot_fit

        plot_fit(plot, result)
        click.echo(f"Wrote {plot}", err=as_json)
    _report(result.info(), as_json)


def _files(paths: tuple[Path, ...]) -> list[Path]:
    return [file for path in paths for file in (list_raws(path) if path.is_dir() else [path])]


def _report(info: dict[str, Any], as_json: bool) -> None:
    if as_json:
        click.echo(json.dumps(info, allow_nan=False))
    else:
        for key, label in _LABELS.items():
            if (value := info.get(key)) is not None:
                click.echo(f"{label:24}{len(value) if isinstance(value, list) else value:.5g}")
        if "shot" in info:
            click.echo(f"Variance = {info['shot']:.4g} × level + {info['read']:.4g}², with white at 1")
    if info.get("doubt"):
        print_notes([info["doubt"]])
    if info["misfit"] > _POOR_FIT:
        click.echo("The noise does not follow a line. The frames may be compressed or not linear.", err=True)
    if info.get("highest_level", 1) < _DIM_FLATS:
        click.echo("The flat frames are too dim to show PRNU well. Add some at 50 to 85% of white.", err=True)
