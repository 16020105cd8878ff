"""`l3 simulate`: photograph a scene with a simulated camera."""

import glob
from pathlib import Path
from typing import Any

import click

from l3.commands.options import parse_size
from l3.errors import L3Error
from l3.files import check_output
from l3.images import check_format, write_image
from l3.raw_files import check_raw_format, write_raw
from l3.simulation import Setup, camera_names, load_scene, scene_names
from l3.simulation.commands.options import scene_options, setup_options


@click.command(
    "simulate", epilog=f"Cameras: {', '.join(camera_names())}.\n\nScenes: {', '.join(scene_names())}."
)
@click.argument("camera")
@click.argument("scene")
@click.option(
    "-o",
    "--output",
    required=True,
    type=Path,
    metavar="OUT",
    help=".dng, or bare codes in .npy, .pgm, .png or .tif.",
)
@click.option("--luminance", default=100.0, metavar="CD_M2", show_default=True, help="The scene's mean.")
@click.option("--seed", default=0, type=click.IntRange(0), metavar="N", help="Draws the noise of the shot.")
@click.option("--noise/--no-noise", default=True, help="Without noise, codes are only rounded and clipped.")
@click.option("--ideal", type=Path, metavar="OUT", help="Also write the image that a model should give.")
@click.option(
    "--size", type=parse_size, metavar="WxH", help="Pixels of a built-in scene.  [default: 512x384]"
)
@setup_options
@scene_options
def command(
    camera: str,
    scene: str,
    output: Path,
    luminance: float,
    seed: int,
    noise: bool,
    ideal: Path | None,
    size: tuple[int, int] | None,
    setup: dict[str, Any],
    reading: dict[str, Any],
) -> None:
    """Photograph SCENE with CAMERA. Each is a built-in name or a path."""
    # A file of curves may be named as FILE:COLUMN, and a folder of bands is read whole.
    named = [camera, scene, *(value for value in setup.values() if isinstance(value, str))]
    inputs = [Path(name) for whole in named for name in (whole, whole.rpartition(":")[0]) if name]
    inputs += (
        Path(scene).rglob("*")
        if Path(scene).is_dir()
        else Path(scene).parent.glob(f"{glob.escape(Path(scene).stem)}.hdr")
    )
    check_raw_format(output)
    check_output(output, inputs)
    if ideal is not None:
        check_format(ideal)
        check_output(ideal, inputs)
        if ideal.resolve() == output.resolve():
            raise L3Error(f"{ideal}: is named for both the frame and the ideal image. Give two files.")
    bench = Setup(camera, **setup)
    if ideal is not None:
        check_format(ideal, bench.output)
    capture = bench.capture(
        load_scene(scene, size=size and size[::-1], **reading), luminance, seed=seed, noise=noise
    )
    write_raw(output, bench.with_colour(capture.raw))
    if ideal is not None:
        write_image(ideal, capture.ideal, capture.output)
    height, width = capture.raw.codes.shape
    clipped = (capture.raw.codes == capture.raw.white_level).mean()
    click.echo(
        f"{output}: {width}x{height}, {capture.raw.cfa}, {capture.exposure_s:.4g} s, {clipped:.1%} saturated",
        err=True,
    )
