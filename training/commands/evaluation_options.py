"""What `l3 compare`, `l3 evaluate` and `l3 design` share on the command line."""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from l3.commands.options import parse_numbers
from l3.errors import L3Error
from l3.simulation.commands.options import lights_options, scene_options
from l3.training.evaluation.metrics import FIELD_OF_VIEW_DEG
from l3.training.evaluation.report.terminal import print_tables
from l3.training.evaluation.results import Results

_Function = Callable[..., None]
OWN_METHODS = "auto, a model, FILE.onnx or FILE.py:FUNCTION, each perhaps after NAME="


class ListsCommand(click.Command):
    """After the arguments, `--scenes a b` means `--scenes a --scenes b`, as a wildcard needs."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        lists = {flag for param in self.params if param.multiple for flag in param.opts}
        words: list[str] = []
        for word in args:
            after_value = len(words) > 2 and words[-2] in lists and not words[0].startswith("-")
            words += [words[-2], word] if after_value and not word.startswith("-") else [word]
        return super().parse_args(ctx, words)


same_area_option = click.option(
    "--same-area",
    is_flag=True,
    help="Give cameras of different pitch one sensor area, and score them at the size of the finest.",
)


def verdict_options(function: _Function) -> _Function:
    """Add the options of what entrants are ranked on, and how."""
    options = [
        click.option(
            "--frames", default=1, metavar="N", help="Shoot sequences, and score their last frames."
        ),
        click.option(
            "--motion",
            type=parse_numbers,
            metavar="SHAKE,TURN,SPEED",
            help="Of the camera in pixels and degrees, and of objects in pixels a frame.  [default: 2,0.2,2]",
        ),
        click.option("--reference", metavar="CAMERA", help="Give differences from this one, also in stops."),
        click.option("--rank-by", metavar="SCORE", help="Any score of the rows.  [default: scielab_hdr]"),
        click.option(
            "--tolerance",
            type=parse_numbers,
            metavar="NM[,CROSSTALK]",
            help="Score again with curves so far off and more crosstalk (0.02), but the same pipelines.",
        ),
    ]
    for option in reversed(options):
        function = option(function)
    return function


def experiment_options(function: _Function) -> _Function:
    """Add the options of the test conditions, of where work runs, and of what is written."""
    options = [
        click.option("--scenes", multiple=True, metavar="PATH", help="Score on these.  [default: built-in]"),
        click.option(
            "--luminance",
            multiple=True,
            type=float,
            metavar="CD_M2",
            help="A scene's mean; repeat it.  [default: 2, 20, 200, 2000]",
        ),
        click.option("-o", "--output", type=Path, metavar="DIR", help="Write a report, with JSON and CSV."),
        click.option("--json", "as_json", is_flag=True, help="Print the rows as JSON, not the table."),
        click.option(
            "--field-of-view",
            "field_of_view_deg",
            default=FIELD_OF_VIEW_DEG,
            show_default=True,
            metavar="DEGREES",
            help="How wide a scene looks, for S-CIELAB.",
        ),
        click.option(
            "--seed",
            default=0,
            type=click.IntRange(0, 2**32 - 1),
            metavar="N",
            help="Of noise and training.  [default: 0]",
        ),
        click.option(
            "--repeats",
            default=1,
            metavar="N",
            help="Train and shoot so many times, for intervals that cover both.  [default: 1]",
        ),
        click.option("--workers", type=int, metavar="N", help="Local processes.  [default: one a core]"),
        click.option("--scheduler", metavar="ADDRESS", help="Run on a Dask cluster."),
        click.option(
            "--cache/--no-cache", default=True, help="Keep and reuse models and scores.  [default: on]"
        ),
    ]
    function = lights_options(scene_options(function))
    for option in reversed(options):
        function = option(function)
    return function


@contextmanager
def resumable(cache: bool) -> Iterator[None]:
    """Tell whoever interrupts that little is lost."""
    try:
        yield
    except KeyboardInterrupt:
        raise KeyboardInterrupt("Finished work is cached: run the same command to resume." * cache) from None


def present(results: Results, folder: Path | None, as_json: bool) -> None:
    """Write the report, and only then print the results: a closed pipe must not lose them."""
    saved = None if folder is None else results.save(folder)
    if as_json:
        click.echo(json.dumps(results.rows, indent=1, allow_nan=False))
    else:
        print_tables(results)
    for warning in results.warnings:
        click.echo(f"Warning: {warning}", err=True)
    if saved:
        click.echo(f"Wrote {saved}", err=True)
    if results.errors:
        raise L3Error("\n".join([*results.errors, "The other methods' results are kept."]))


def files_named(values: Iterable[object]) -> list[Path]:
    """The files that arguments may name, as `FILE`, `FILE:COLUMN` or `NAME=FILE`."""
    return [
        Path(name)
        for given in values
        for value in (given if isinstance(given, list) else [given])
        if isinstance(value, str)
        for name in (value, value.rpartition(":")[0], value.partition("=")[2])
        if name
    ]
