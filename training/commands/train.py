"""`l3 train`."""

import time
from pathlib import Path
from typing import Any

import click

from l3.commands.options import raw_options
from l3.errors import L3Error
from l3.models.base import Model
from l3.models.bundles import MAX_MEMBERS, Lights, Zones
from l3.simulation import Setup
from l3.simulation.commands.options import scene_options, target_options
from l3.simulation.formats import find_scenes
from l3.training import Simulated, train
from l3.training.commands.train_remosaic import as_target, remosaic_options
from l3.training.commands.train_sources import check_source, real_examples, source_options
from l3.training.commands.training_options import effort_options
from l3.training.data.dataset import Examples
from l3.training.executor import check_visible, executor
from l3.training.neural import LaterProcess
from l3.training.settings import METHODS, Settings
from l3.training.zones import zones
from l3.util.files import check_output


@click.command("train")
@click.argument("camera", required=False)
@click.argument("more_scenes", nargs=-1, metavar="")
@click.option("-o", "--output", type=Path, required=True, metavar="MODEL.l3", help="The model to write.")
@click.option(
    "--method",
    type=click.Choice(METHODS),
    default="l3",
    show_default=True,
    help="A table by learned, thesis or no classes; or gated neural filters.",
)
@effort_options
@click.option("--seed", type=int, metavar="N", help="The same seed gives the same model.  [default: 0]")
@click.option("--scenes", multiple=True, metavar="PATH", help="Train on these, not the built-in scenes.")
@click.option(
    "--luminance", type=float, multiple=True, metavar="CD_M2", help="One level, or two for a range."
)
@click.option(
    "--gain", type=float, multiple=True, metavar="GAIN", help="One analogue gain, or two for a range."
)
@click.option(
    "--illuminant",
    "illuminants",
    multiple=True,
    metavar="LIGHT",
    help="A CIE name, 2600K, equal-energy or a file. Repeat it for a model of several.  [default: D65]",
)
@click.option("--zones", "side", type=int, metavar="N", help="N×N models over the field, for lateral colour.")
@target_options
@scene_options
@source_options
@remosaic_options
@click.option("--chart", is_flag=True, help="--like: take colours from a ColorChecker in the frame.")
@click.option("--linear", is_flag=True, help="--images: make them linear light, in any colours and noise.")
@raw_options()
@click.option("--patch", type=int, metavar="N", help="Tables: pixels a side that a filter sees.")
@click.option("--block", type=int, metavar="1|2", help="Tables: pixels a side that it yields.")
@click.option("--affine", is_flag=True, default=None, help="Tables: add an offset at each level.")
@click.option("--smooth/--no-smooth", default=None, help="Smooth up to edges, for dim light.")
@click.option("--features", type=int, metavar="N", help="l3: features of the gate.")
@click.option("--classes", type=int, metavar="N", help="l3: structure classes.")
@click.option("--flat-share", type=float, metavar="0..1", help="thesis: the share of flat patches.")
@click.option("--tree-height", type=int, metavar="N", help="thesis: splits of the texture class.")
@click.option(
    "--log-dir", type=Path, metavar="DIR", help="For TensorBoard.  [default for neural: MODEL.logs]"
)
@click.option("--temporal", is_flag=True, default=None, help="neural: learn from the frames before too.")
@click.option("--start", metavar="MODEL", help="neural: begin with this filter's size and weights.")
@click.option("--resume", is_flag=True, default=None, help="neural: continue from the last checkpoint.")
@click.option("--cpu", is_flag=True, default=None, help="neural: train on the CPU, even if there is a GPU.")
@click.option("--devices", type=int, metavar="N", help="neural: GPUs, or CPU processes, on each node.")
@click.option("--nodes", type=int, metavar="N", help="neural: machines.")
@click.option("--workers", type=int, metavar="N", help="Tables: accumulate sums in local processes.")
@click.option("--scheduler", metavar="ADDRESS", help="Tables: accumulate sums on a Dask cluster.")
def command(
    camera: str | None,
    more_scenes: tuple[str, ...],
    output: Path,
    scenes: tuple[str, ...],
    luminance: tuple[float, ...],
    gain: tuple[float, ...],
    illuminants: tuple[str, ...],
    side: int | None,
    setup: dict[str, Any],
    reading: dict[str, Any],
    source: dict[str, Any],
    remosaic: dict[str, Any],
    chart: bool,
    linear: bool,
    overrides: dict[str, Any],
    workers: int | None,
    scheduler: str | None,
    **settings: Any,
) -> None:
    """Learn a pipeline for a simulated CAMERA, for photographs (--images), or for a real camera.

    \b
      l3 train rgbw -o rgbw.l3
      l3 train bayer --illuminant D65 --illuminant A -o lights.l3
      l3 train --cfa RGGB --images photos --sigma 5 -o bayer.l3
      l3 train --like frame.dng -o mine.l3
      l3 train --like chart.dng --chart -o mine.l3
      l3 train --cfa "P90 P45 / P135 P0" --stacks scenes -o polarisation.l3
      l3 train quad-bayer --target bayer --method neural -o remosaic.l3
      l3 train --pairs edited -o look.l3
    """
    if more_scenes and not scenes:
        raise L3Error(f"{more_scenes[0]}: only one camera can be trained. Put --scenes before scenes.")
    own = {
        "camera": camera,
        "scenes": scenes,
        "luminance": luminance,
        "gain": gain,
        "illuminants": illuminants,
        "chart": chart,
        "linear": linear,
    }
    setup, targeted = as_target(setup, remosaic, {**own, **source, "zones": side}, settings)
    given = {name: value for name, value in own.items() if value} | source | setup | reading | overrides
    chosen = check_source([*given, *["side"] * (side is not None)], overrides)
    if output.suffix.lower() != ".l3":
        raise L3Error(f"{output}: a model is written as a .l3 file. End the name with .l3.")
    if settings["method"] == "neural":
        settings["log_dir"] = settings["log_dir"] or output.with_suffix(".logs")
    if linear and (settings["method"] != "neural" or "sigma" in source):
        raise L3Error(
            "--linear varies the noise, which no table is told. Add --method neural, without --sigma."
        )
    Settings.of(**settings)
    lights = _named(illuminants)
    found = [path for name in scenes + more_scenes for path in _scenes_in(name)]
    inputs = [path for path in (*found, *source.values()) if isinstance(path, Path)]
    check_output(output, [*inputs, Path(settings["start"])] if settings["start"] else inputs)

    start_s = time.monotonic()
    if scheduler:
        with executor(scheduler, workers) as pool:
            check_visible(pool, inputs)

    followed: list[LaterProcess] = []

    def learn(examples: Examples, *member: str) -> Model:
        if any(member):
            click.echo(f"Training for {' '.join(member).strip()}", err=True)
        examples = targeted(examples)
        log_dir = settings["log_dir"] and settings["log_dir"].joinpath(*member)
        try:
            return train(examples, workers=workers, scheduler=scheduler, **settings | {"log_dir": log_dir})
        except LaterProcess as later:  # it is needed for the next light or zone too
            followed.append(later)
            return later.model

    def under(camera: str, light: dict[str, str], name: str = "") -> Model:
        options = {"luminances_cd_m2": luminance, "gains": gain, "reading": reading, **setup, **light}
        if side is None:
            return learn(Simulated(camera, found or None, **options), name)
        parts = zones(camera, found or None, side=side, **options)
        return Zones.of({zone: learn(examples, name, zone) for zone, examples in parts})

    if camera and len(lights) > 1:
        for light in illuminants:  # a mistake in the last must not wait for the first to train
            Setup(camera, illuminant=light, **setup)
        model: Model = Lights.of({name: under(camera, light, name) for name, light in lights.items()})
    elif camera:
        model = under(camera, next(iter(lights.values()), {}))
    else:
        model = learn(real_examples(chosen, given, output))
    if followed:
        raise followed[0]
    model.save(output)
    took = f"{output.stat().st_size / 1e6:.2f} MB, trained in {time.monotonic() - start_s:.0f} s"
    click.echo(f"Wrote {output}: {model.method} for {model.input.cfa} to {model.output.space}, {took}.")


def _named(illuminants: tuple[str, ...]) -> dict[str, dict[str, str]]:
    """Each light's keywords for `Setup`, by its name in the model: a file's has no folder."""
    lights = {Path(light).name: {"illuminant": light} for light in illuminants}
    if len({name.casefold() for name in lights}) < len(illuminants) or len(lights) > MAX_MEMBERS:
        raise L3Error(
            f"cannot name the lights {', '.join(illuminants)}. Give up to {MAX_MEMBERS} different names."
        )
    return lights


def _scenes_in(given: str) -> list[Path] | list[str]:
    """The scenes at a path, or a built-in scene's name."""
    return find_scenes(Path(given).absolute()) if Path(given).exists() else [given]
