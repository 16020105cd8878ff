"""`l3 evaluate`."""

from pathlib import Path
from typing import Any

import click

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
from l3.training.evaluation import evaluate
from l3.training.evaluation.baselines.tuning import BASELINES
from l3.training.evaluation.results import check_folder


@click.command("evaluate", cls=ListsCommand)
@click.argument("models", nargs=-1, metavar="MODEL...")
@click.option("--images", type=Path, metavar="DIR", help="Score on photographs, as in the literature.")
@click.option("--stacks", type=Path, metavar="DIR", help="Score on pictures of each channel.")
@click.option("--baseline", multiple=True, type=click.Choice(BASELINES), help="Score this too; repeat it.")
@click.option("--method", multiple=True, metavar="NAME", help=f"Score this too: {OWN_METHODS}.")
@click.option("--camera", metavar="CAMERA", help="Simulate this camera, not the model's own.")
@same_area_option
@verdict_options
@experiment_options
def command(
    models: tuple[str, ...],
    baseline: tuple[str, ...],
    method: tuple[str, ...],
    scenes: tuple[str, ...],
    luminance: tuple[float, ...],
    output: Path | None,
    as_json: bool,
    setup: dict[str, Any],
    **options: Any,
) -> None:
    """Score each MODEL through the camera, light and target that it was trained for.

    \b
      l3 evaluate rgbw.l3 --baseline classical -o report
      l3 evaluate bayer.l3 --images photos
    """
    if output is not None:
        check_folder(output, files_named([*models, *method, options["camera"], *setup.values()]))
    with resumable(options["cache"]):
        results = evaluate(
            models,
            scenes=scenes or None,
            luminances_cd_m2=luminance or None,
            baselines=baseline,
            methods=method,
            **options,
            **setup,
        )
    present(results, output, as_json)
