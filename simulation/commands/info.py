"""`l3 info`."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import click
import numpy as np

from l3.commands.options import raw_options
from l3.errors import L3Error
from l3.models.loading import load
from l3.plots.sheets import VIEWS
from l3.simulation.commands.options import scene_options
from l3.simulation.description import KINDS, describe
from l3.util.files import atomic, check_output
from l3.util.notes import collected

_SHOWN_ITEMS = 12


@click.command("info")
@click.argument("thing")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON document, with every value in full.")
@click.option("--as", "as_kind", type=click.Choice(KINDS), help="What THING is, where that is in doubt.")
@click.option(
    "-o", "--output", type=Path, metavar="DIR", help="Draw a camera's data sheet, or a model's plots."
)
@scene_options
@raw_options()
def command(
    thing: str,
    as_json: bool,
    as_kind: str | None,
    output: Path | None,
    reading: dict[str, Any],
    overrides: dict[str, Any],
) -> None:
    """Describe a camera, scene, raw file, spectra file or model, and say what was assumed in reading it.

    THING is a path or a built-in name. A name that is both a camera and a shipped model means the camera,
    unless given --as model. FILE:CURVE picks one of a file's spectra, and FILE@percent, FILE@fraction or
    FILE@density says what their values are.
    """
    facts = describe(thing, kind=as_kind, scene_options=reading, raw_options=overrides)
    if output is not None and facts["kind"] == "model":
        facts["plots"] = _write_plots(thing, output)
    elif output is not None:
        if facts["kind"] != "camera":
            raise L3Error(f"{thing}: only a camera has a data sheet, and a model has plots. Leave -o out.")
        from l3.simulation.data_sheet_page import write_data_sheet

        with collected():  # the camera's notes are among the facts already
            facts["data_sheet"] = write_data_sheet(thing, output)
    # The round trip turns tuples into lists, and NaN, which JSON lacks, into null.
    facts = json.loads(json.dumps(facts), parse_constant=lambda _: None)
    if as_json:
        click.echo(json.dumps(facts, indent=2))
        return
    notes = facts.pop("notes")
    for line in (*_lines(facts), *(f"Note: {note}." for note in notes)):
        click.echo("".join(letter if letter.isprintable() else "?" for letter in line))


def _write_plots(name: str, folder: Path) -> list[str]:
    """Each view that the model has."""
    model, pictures = load(name), {}
    for view in VIEWS:
        check_output(path := folder / f"{view}.png", [name])
        with suppress(L3Error):
            pictures[path] = model.plot(view)._repr_png_()
    if not pictures:
        raise L3Error(f"{name}: is neither a table nor a neural filter, so it has no plots. Leave -o out.")
    for path, content in pictures.items():
        with atomic(path) as temporary:
            temporary.write_bytes(content)
    return list(map(str, pictures))


def _lines(facts: dict[str, Any], indent: str = "") -> Iterator[str]:
    facts = {key: value for key, value in facts.items() if value not in (None, "", [], {})}
    width = max(map(len, facts), default=0)
    for key, value in facts.items():
        if isinstance(value, dict) and len(_text(value)) > 70:
            yield f"{indent}{key}"
            yield from _lines(value, f"{indent}  ")
        else:
            yield f"{indent}{key:{width}}  {_grid(value) if key == 'wavelengths_nm' else _text(value)}"


def _grid(wavelengths_nm: list[float]) -> str:
    if len(wavelengths_nm) < 3:
        return _text(wavelengths_nm)
    steps = np.diff(wavelengths_nm)
    spacing = f"steps of {steps[0]:g}" if np.allclose(steps, steps[0]) else f"{len(steps)} uneven steps"
    return f"{wavelengths_nm[0]:g} to {wavelengths_nm[-1]:g} in {spacing}"


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_text(item)}" for key, item in value.items())
    if isinstance(value, list):
        more = [f"... {len(value)} in all"] * (len(value) > _SHOWN_ITEMS)
        return f"[{', '.join([*map(_text, value[:_SHOWN_ITEMS]), *more])}]"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.5g}" if isinstance(value, float) else str(value)
