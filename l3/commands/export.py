"""`l3 export`."""

import json
from pathlib import Path
from typing import Any

import click

from l3.commands.options import parse_size
from l3.errors import about
from l3.export import FORMATS, export
from l3.io.raw_files import read_raw
from l3.models.base import prepare_mosaic
from l3.models.loading import load


@click.command("export")
@click.argument("model_name", metavar="MODEL")
@click.option("--format", required=True, type=click.Choice(FORMATS))
@click.option("-o", "--output", "folder", required=True, type=Path, metavar="DIR")
@click.option("--weight-bits", type=click.IntRange(8, 16), default=16, show_default=True, help="Of filters.")
@click.option("--max-bytes", type=click.IntRange(0), metavar="N", help="Merge classes until the table fits.")
@click.option("--name", default="table", show_default=True, help="Of the files and the C symbols.")
@click.option("--width", default=1920, show_default=True, help="The frame width to state the RAM for.")
@click.option(
    "--probe", type=Path, metavar="RAW", help="Measure the loss on this frame, not a synthetic one."
)
@click.option(
    "--size", type=parse_size, metavar="WxH", help="Fix the shape of an ONNX graph, for accelerators."
)
@click.option("--json", "as_json", is_flag=True, help="Print the report as JSON.")
def command(
    model_name: str, format: str, folder: Path, probe: Path | None, as_json: bool, **options: Any
) -> None:
    """Write a model for a device.

    c is the runtime with the table built in, bin a blob that the runtime uses in place, hex memory files for
    $readmemh, onnx a graph, and gstreamer a plugin with the element l3demosaic.
    A neural filter has every format but hex.
    """
    model = load(model_name)
    raw = None if probe is None else read_raw(probe, defaults=model.defaults or model.input)
    if raw is not None:
        with about(probe):
            prepare_mosaic(model.input, raw, (0, 0))  # here, so that a misfit names its file
    report = export(model, format, folder, probe=raw, **options)
    click.echo(
        json.dumps(report, indent=2) if as_json else "\n".join([f"Wrote {folder}", *_describe(report)])
    )


def _describe(report: dict[str, Any]) -> list[str]:
    if "members" in report:
        members = report["members"].items()
        return [f"  {line}" for key, own in members for line in (f"{key}, as {own['name']}", *_describe(own))]
    lines = {
        "flash": f"{report['bytes']} bytes",
        "multiply-adds": f"{report['multiply_adds_per_pixel']:g} a pixel",
    }
    if "filters" in report:
        lines["flash"] += f", {report['filters']} filters of {report['weight_bits']} bits"
    if "line_buffer_bytes" in report:
        decibels = "" if report["loss_db"] is None else f"about {report['loss_db']:.3f} dB; "
        frame = "your frame" if report["probe"] == "own" else "a synthetic frame"
        lines["RAM"] = (
            f"{report['line_buffer_bytes']} bytes of line buffer for rows of {report['width']} pixels"
        )
        lines["delay"] = f"{report['delay_rows']} rows"
        lines["loss"] = f"{decibels}{report['rms_difference']:.2g} RMS from the float model on {frame}"
        lines["overflow"] = "proved impossible for any frame"
    if camera := report.get("finish"):
        lines["finished"] = (
            f"{camera['tuning_bytes']} bytes of tuning, {camera['scratch_bytes']} of scratch, "
            f"and a delay of {camera['delay_rows']} rows"
        )
    return [f"  {key:<15}{text}" for key, text in lines.items()]
