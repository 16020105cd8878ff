"""`l3 compare`."""

from pathlib import Path
from typing import Any

import click

from l3.simulation import camera_names, load_camera
from l3.training.commands.evaluation_options import (
    OWN_METHODS,
    ListsCommand,
    experiment_options,
    files_named,
    present,
    resumable,
    same_area_option,
    verdict_options,
)
from l3.training.commands.training_options import effort_options
from l3.training.evaluation import compare
from l3.training.evaluation.comparison import DEFAULT_METHODS
from l3.training.evaluation.methods.catalogue import BUILT_IN
from l3.training.evaluation.results import check_folder
from l3.training.evaluation.runner.inputs import LUMINANCES_CD_M2
from l3.util.files import check_output


@click.command("compare", cls=ListsCommand, epilog=f"Cameras: {', '.join(camera_names())}.")
@click.argument("cameras", nargs=-1, required=True, metavar="CAMERA...")
@click.option(
    "--method",
    multiple=True,
    metavar="NAME",
    help=f"{', '.join(BUILT_IN)}, {OWN_METHODS}; repeat it.  [default: {', '.join(DEFAULT_METHODS)}]",
)
@click.option(
    "--train-scenes", multiple=True, metavar="PATH", help="Train and tune on these.  [default: built-in]"
)
@effort_options
@same_area_option
@verdict_options
@experiment_options
def command(
    cameras: tuple[str, ...],
    method: tuple[str, ...],
    train_scenes: tuple[str, ...],
    scenes: tuple[str, ...],
    luminance: tuple[float, ...],
    output: Path | None,
    as_json: bool,
    setup: dict[str, Any],
    **options: Any,
) -> None:
    """Train what each CAMERA needs, and score them side by side.

    \b
      l3 compare bayer rgbw my.toml -o report
    """
    loaded = [load_camera(camera) for camera in cameras]
    if output is not None:
        check_folder(
            output,
            [*files_named([*method, *setup.values()]), *(path for camera in loaded for path in camera.files)],
        )
        for path in output.glob("models/*.l3"):  # those that this run trains are written there
            check_output(path, files_named(method))
    with resumable(options["cache"]):
        results = compare(
            loaded,
            scenes=scenes or None,
            luminances_cd_m2=luminance or LUMINANCES_CD_M2,
            methods=method or DEFAULT_METHODS,
            train_scenes=train_scenes or None,
            **options,
            **setup,
        )
    present(results, output, as_json)
