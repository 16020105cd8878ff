"""`l3 design`: search for the best colour filter array."""

import json
import re
from pathlib import Path
from typing import Any

import click

from l3.commands.options import parse_size
from l3.errors import L3Error
from l3.simulation import camera_names, load_camera
from l3.training.commands.evaluation_options import ListsCommand, experiment_options, files_named, resumable
from l3.training.commands.training_options import effort_options
from l3.training.design import Constraints, Design, design
from l3.training.design.curves import FEATURE_NM
from l3.training.design.driver import CANDIDATES, FINALISTS, MAX_FINALISTS
from l3.training.design.plot import pass_bands
from l3.training.design.results import check_outputs
from l3.training.evaluation.report import wording
from l3.training.evaluation.runner.inputs import LUMINANCES_CD_M2
from l3.training.evaluation.scores import SCORES
from l3.training.settings import METHODS


def _parse_range(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, re.split(r":|-|\.\.", text))
    except ValueError:
        raise ValueError(f"{text!r} is not a range. Write it like 420:680.") from None
    return low, high


def _parse_tile(text: str) -> tuple[int, int]:
    return (int(text), int(text)) if text.isdecimal() else parse_size(text)[::-1]


def _words(values: tuple[str, ...]) -> list[str]:
    """Values that were repeated, or joined by commas."""
    parts = (part for value in values for part in ([value] if Path(value).is_file() else value.split(",")))
    return [part.strip() for part in parts if part.strip()]


def _minimum(values: tuple[str, ...]) -> dict[str, int]:
    counts: dict[str, int] = {}
    for word in _words(values):
        name, _, count = (part.strip() for part in word.rpartition("="))
        if not name or not count.isdecimal() or name in counts:
            raise L3Error(f"--minimum {word} is not one filter's count. Name each once, like --minimum G=4.")
        counts[name] = int(count)
    return counts


@click.command("design", cls=ListsCommand, epilog=f"Cameras: {', '.join(camera_names())}.")
@click.argument("camera")
@click.option("--tile", type=_parse_tile, metavar="WxH", help="Up to 8x8.  [default: the camera's]")
@click.option(
    "--palette",
    multiple=True,
    metavar="FILTER,...",
    help="The camera's channels, R, G, B, W, C, M, Y, or files of curves.  [default: the camera's]",
)
@click.option("--channels", type=int, metavar="N", help="How many different filters the tile has.")
@click.option(
    "--minimum", multiple=True, metavar="FILTER=N", help="The fewest pixels of a filter; repeat it."
)
@click.option(
    "--centres", type=_parse_range, metavar="NM:NM", help="Also search Gaussian filters centred here."
)
@click.option("--widths", type=_parse_range, metavar="NM:NM", help="Also search Gaussian filters this wide.")
@click.option("--free-form", is_flag=True, help="Learn smooth filters and their layout by gradient.")
@click.option(
    "--feature", type=float, metavar="NM", help=f"Their narrowest peak or notch.  [default: {FEATURE_NM:g}]"
)
@click.option("--peak", type=float, metavar="QE", help="Of new filters.  [default: the camera's lowest]")
@click.option(
    "--envelope",
    metavar="CURVE",
    help="A pixel without a filter: silicon, flat or a file.  [default: silicon behind the camera's own cut]",
)
@click.option("--candidates", default=CANDIDATES, show_default=True, metavar="N", help="How many to screen.")
@click.option("--finalists", default=FINALISTS, show_default=True, metavar="N", help="How many to train.")
@click.option("--against", multiple=True, metavar="CAMERA", help="Also train and rank this one; repeat it.")
@click.option("--train/--no-train", default=True, help="Without training, rank by the screening alone.")
@click.option(
    "--train-scenes", multiple=True, metavar="PATH", help="Screen and train on these.  [default: built-in]"
)
@click.option(
    "--method", type=click.Choice(METHODS), default="l3", show_default=True, help="Of the finalists' models."
)
@effort_options
@experiment_options
def command(
    camera: str,
    tile: tuple[int, int] | None,
    palette: tuple[str, ...],
    channels: int | None,
    minimum: tuple[str, ...],
    centres: tuple[float, float] | None,
    widths: tuple[float, float] | None,
    free_form: bool,
    feature: float | None,
    peak: float | None,
    envelope: str | None,
    against: tuple[str, ...],
    train_scenes: tuple[str, ...],
    scenes: tuple[str, ...],
    luminance: tuple[float, ...],
    output: Path | None,
    as_json: bool,
    setup: dict[str, Any],
    **options: Any,
) -> None:
    """Search for the array that gives CAMERA's lens and sensor the least error.

    \b
      l3 design bayer --tile 4x4 --palette R,G,B,W -o found
      l3 design bayer --free-form --luminance 2 --luminance 20 -o found
      l3 design six-band --target reflectance --centres 420:680 -o found
    """
    constraints = Constraints(
        tile=tile,
        palette=_words(palette) if palette else None,
        channels=channels,
        minimum=_minimum(minimum),
        centres_nm=centres,
        widths_nm=widths,
        peak=peak,
        free_form=free_form,
        feature_nm=feature,
        envelope=envelope,
    )
    start, *rivals = loaded = [load_camera(name) for name in (camera, *against)]
    if output is not None:
        inputs = [
            *files_named([*setup.values(), *_words(palette), envelope]),
            *(path for own in loaded for path in own.files),
        ]
        check_outputs(output, min(options["finalists"], MAX_FINALISTS), inputs)
    with resumable(options["cache"]):
        found = design(
            start,
            constraints,
            scenes=scenes or None,
            train_scenes=train_scenes or None,
            luminances_cd_m2=luminance or LUMINANCES_CD_M2,
            against=rivals,
            **options,
            **setup,
        )
    saved = None if output is None else found.save(output)  # first, so that a failure to print loses nothing
    click.echo(json.dumps(found.to_dict(), indent=1, allow_nan=False) if as_json else _table(found))
    unsaved = "Nothing was written. Add -o DIR for the camera files and the report."
    click.echo(f"Wrote {saved}" if saved else unsaved, err=True)


def _table(found: Design) -> str:
    heading, decimals, _ = SCORES[found.score]
    kind = "screened" if found.results is None else "trained"
    rows = [["camera", "tile", "mean", *(f"{level:g} cd/m²" for level in found.luminances_cd_m2)]]
    for row in found.ranking:
        rows.append(
            [row["camera"], row["tile"], *(f"{error:.{decimals}f}" for error in (row["mean"], *row[kind]))]
        )
    notes = []
    if found.results is not None:
        rows[0] += ["score", "from the best", "verdict"]
        for cells, row in zip(rows[1:], found.ranking, strict=True):
            cells += [wording.number(row["score"], decimals), wording.interval(row, decimals), row["verdict"]]
        notes.append(
            f"The score is the mean {SCORES[found.results.ranked_by].heading}. {found.results.interval_note}"
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    best = [f"Best within the constraints: {found.best.name}{_ties(found)}"]
    best += [f"  {name}: over half its peak at {band} nm" for name, band in pass_bands(found.best).items()]
    return "\n".join([f"{heading}, {kind}; {len(found.screened)} candidates", *lines, *notes, *best])


def _ties(found: Design) -> str:
    """The cameras that the intervals do not tell from the best allowed one."""
    if found.results is None:
        return ""
    method, best = found.ranking[0]["method"], found.best.name
    others = [name for name in found.cameras if name != best]
    ties = [name for name in others if found.results.difference((name, method), (best, method)).tie]
    return f", in a tie with {', '.join(ties)}" * bool(ties)
