"""`l3 tune`: store what a camera needs beside its model."""

from pathlib import Path
from typing import Any

import click

from l3.commands.options import parse_numbers, raw_options
from l3.errors import L3Error
from l3.training.tuning.tune import tune
from l3.util.files import check_output

_RAW: dict[str, Any] = {"type": Path, "metavar": "RAW"}
_NO_USE = "bits", "white_balance", "xyz_to_camera", "orientation"


@click.command("tune")
@click.argument("model")
@click.option("-o", "--output", required=True, type=Path, metavar="TUNED.l3", help="The tuned model.")
@click.option("--chart", "charts", multiple=True, **_RAW, help="A ColorChecker; give one for each light.")
@click.option("--flat", "flats", multiple=True, **_RAW, help="An even, plain surface, for lens shading.")
@click.option("--dark", "darks", multiple=True, **_RAW, help="The lens capped, for black and hot pixels.")
@click.option("--infrared", **_RAW, help="Any scene under an infrared lamp alone.")
@click.option("--like", type=Path, metavar="DNG", help="Take this raw file's levels, noise and colours.")
@click.option("--camera", metavar="CAMERA", help="Take all from a simulated camera.")
@click.option("--libcamera", type=Path, metavar="JSON", help="Take all from a Raspberry Pi tuning file.")
@click.option("--bits", type=int, metavar="N", help="Bits of the frames that the tuned model takes.")
@click.option(
    "--chart-corners",
    type=parse_numbers,
    metavar="X,Y,X,Y,X,Y,X,Y",
    help="The outer corners of every chart, in pixels of the mosaic.",
)
@click.option("--exposure", "stops", type=float, metavar="STOPS", help="Shift automatic exposure.")
@click.option("--local-tone", "tone_map", type=float, metavar="0..1", help="Strength of local tone mapping.")
@click.option("--sharpen", type=float, metavar="0..4", help="Strength of sharpening.")
@raw_options(without=_NO_USE)
def command(model: str, output: Path, overrides: dict[str, Any], **sources: Any) -> None:
    """Store a camera's levels, defects, shading, noise and colours in a copy of MODEL.

    A name such as chart_2856K.dng states a frame's light. What was found is drawn in TUNED-tuning.png.
    """
    if output.suffix.lower() != ".l3":
        raise L3Error(f"{output}: is no name for a model. End it in .l3.")
    files = [sources[name] for name in ("infrared", "like", "camera", "libcamera")]
    inputs = [*filter(None, files), *sources["charts"], *sources["flats"], *sources["darks"], model]
    drawing = output.with_name(f"{output.stem}-tuning.png")
    for path in output, drawing:
        check_output(path, list(map(Path, inputs)))
    tuned = tune(model, **sources, **overrides)
    report = tuned.report(drawing)
    tuned.model.save(output)
    click.echo(f"{report}\nWrote {output} and {drawing}")
