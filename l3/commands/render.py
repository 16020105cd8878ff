"""`l3 render`."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import click
import numpy as np

from l3.commands.options import parse_numbers, raw_options
from l3.commands.render_files import Batch, split_arguments
from l3.commands.render_stream import render_stream, stream_options
from l3.errors import L3Error, about
from l3.finish import Finish
from l3.images import DEPTHS
from l3.levelling import neutral_of
from l3.models.base import Model
from l3.models.loading import load
from l3.pipeline.plan import LEARNED_COLOURS
from l3.pipeline.stages import STEPS
from l3.polarisation import QUANTITIES, check_polarisers
from l3.specs import Noise
from l3.util.files import check_output

_NIGHT = {"auto": None, "on": True, "off": False}


def _parse_noise(text: str) -> Noise | Literal["frame"]:
    if text.strip().lower() == "frame":
        return "frame"
    numbers = parse_numbers(text)
    if len(numbers) != 2 or not all(0 <= number <= 1 for number in numbers):
        raise ValueError("give `frame`, or the shot and read terms with white at 1, like 2e-4,1e-3.")
    return Noise(*numbers)


@click.command("render")
@click.argument("arguments", metavar="[MODEL] RAW...", nargs=-1, required=True)
@click.option(
    "-o", "--output", required=True, type=Path, metavar="OUT", help="An image, or a folder for several."
)
@click.option(
    "--format",
    "extension",
    type=click.Choice([suffix[1:] for suffix in DEPTHS], case_sensitive=False),
    help="Of the images in a folder.  [default: png; dng for a remosaic]",
)
@click.option("--depth", type=click.Choice([8, 16, 32]), help="Bits a sample.  [default: 8; 32 for TIFF]")
@click.option("--gain", type=float, metavar="FACTOR", help="A fixed gain, in place of automatic exposure.")
@click.option("--exposure", "stops", type=float, default=0.0, metavar="STOPS", help="Brighter or darker.")
@click.option(
    "--tone-map", is_flag=True, help="Lift the shadows of an HDR scene and roll off its highlights."
)
@click.option("--local-tone", type=float, metavar="STRENGTH", help="From 0 (off) to 1, which is --tone-map.")
@click.option("--sharpen", type=float, metavar="STRENGTH", help="From 0 (off) to 4; 1 is usual.")
@click.option("--saturation", type=float, default=1.0, metavar="FACTOR", help="From 0 (grey) to 4.")
@click.option("--kelvin", type=float, metavar="K", help="The light, in place of the white balance.")
@click.option(
    "--night", type=click.Choice(list(_NIGHT)), default="auto", help="Whether an RGB-IR picture is grey."
)
@click.option(
    "--gains",
    type=parse_numbers,
    metavar="R,G,B",
    help="A white balance as on a device: factors on each channel, on top of the model's own.",
)
@click.option("--burst", is_flag=True, help="Merge all the frames into one picture, as the first sees it.")
@click.option(
    "--temporal", is_flag=True, help="Take the frames as one video, and let each learn from the last."
)
@click.option(
    "--exposures",
    type=parse_numbers,
    metavar="1,4,16",
    help="Of a burst's frames.  [default: as their files state, or measured]",
)
@click.option("--finish", is_flag=True, help="Put a stream through a camera's stages, as files always are.")
@click.option(
    "--denoise",
    type=float,
    default=1.0,
    metavar="STRENGTH",
    help="Of auto and neural models: 0 is off, 0.5 keeps some grain.  [default: 1]",
)
@click.option(
    "--noise",
    type=_parse_noise,
    metavar="SHOT,READ|frame",
    help="Of auto and neural models: variance = SHOT * level + READ^2 with white at 1, or each frame's own.",
)
@click.option(
    "--flat", type=Path, metavar="RAW", help="A frame of an evenly lit surface, to undo lens shading."
)
@click.option("--skip", type=click.Choice(STEPS), multiple=True, help="Leave a step out. Can be repeated.")
@click.option("--coefficients", is_flag=True, help="Write a reflectance model's coefficients, not a cube.")
@click.option(
    "--light", metavar="NAME", help="Of a model with several.  [default: estimated from each frame]"
)
@click.option(
    "--polarisation",
    "quantity",
    type=click.Choice([*QUANTITIES, "all"]),
    help="Of a sensor with polarisers: write this, not the channels.",
)
@click.option("--threads", type=click.IntRange(1), metavar="N", help="[default: every core]")
@stream_options
@raw_options()
def command(
    arguments: tuple[str, ...],
    output: Path,
    extension: str | None,
    local_tone: float | None,
    saturation: float,
    kelvin: float | None,
    night: str,
    gains: tuple[float, ...] | None,
    burst: bool,
    temporal: bool,
    exposures: tuple[float, ...] | None,
    finish: bool,
    denoise: float,
    noise: Noise | Literal["frame"] | None,
    flat: Path | None,
    skip: tuple[str, ...],
    light: str | None,
    quantity: str | None,
    threads: int | None,
    video: dict[str, Any],
    overrides: dict[str, Any],
    **writing: Any,
) -> None:
    """Turn raw frames into images.

    MODEL is a .l3 file or the name of a shipped model. Without one it is `auto`, which needs no training and
    serves any Bayer, X-Trans or quad Bayer camera.

    RAW is a camera's raw file, bare codes (npy, PGM, PNG, TIFF), a headerless dump with --size, or a folder
    of them. Bare codes and dumps take a trained model's tile and levels unless you give others.
    RAW may be -, to filter a stream of headerless frames from standard input; -o - writes to standard output.

    The extension of OUT picks the format: .png and .jpg are for viewing; .npy, .exr, .tif and .hdr (ENVI)
    hold the linear result. A model trained with --target bayer writes .dng, or the linear formats.
    """
    if not -30 <= writing["stops"] <= 30 or not (writing["gain"] is None or 1e-9 <= writing["gain"] <= 1e9):
        raise L3Error(
            "that exposure is not possible. Give a positive --gain, and --exposure within 30 stops."
        )
    model_name, raws = split_arguments(arguments)
    model = _model(model_name, light, quantity)
    writing["tone_map"] = (writing["tone_map"] or None) if local_tone is None else local_tone
    colours: dict[str, Any] = {"kelvin": kelvin, "saturation": saturation, "night": _NIGHT[night]}
    look = Finish(tone_map=writing["tone_map"], sharpen=writing["sharpen"], denoise=denoise, **colours)
    if gains and "white_balance" in overrides:
        raise L3Error("--gains and --white-balance both set the balance. Leave one out.")
    if burst and temporal:
        raise L3Error("--burst makes one picture, and --temporal one for each frame. Leave one out.")
    if temporal:
        model = model.remembering()
        if not model.history:
            raise L3Error(
                f"{model_name}: renders each frame by itself. Use auto, bayer-video or bayer-video-fast, "
                "or train one with --method neural --temporal."
            )
    if exposures and not burst:
        raise L3Error("--exposures describes the frames of a burst. Give --burst too.")
    if burst and (Path("-") in raws or extension):
        raise L3Error("a burst makes one picture of files. Name them, and give -o a name like merged.jpg.")
    if raws == (Path("-"),):
        if any((extension, flat, quantity, writing["depth"], writing["coefficients"])):
            raise L3Error("a stream takes --pixel-format, but no options of picture files.")
        if noise == "frame" and model.defaults:
            raise L3Error("only auto measures the noise of a stream. Give --noise SHOT,READ.")
        if model.defaults:
            with about(model_name):
                model.plan().denoising(denoise, bool(noise) and not finish)
        for path in {output, video.get("infrared", output)} - {Path("-")}:
            check_output(path, [model_name])
        each: dict[str, Any] = {"gains": gains, "noise": None if noise == "frame" else noise}
        if finish:
            video["finish"] = replace(look, skip=skip, gain=writing["gain"], stops=writing["stops"])
        elif skip or look != Finish(denoise=denoise):
            raise L3Error("a plain stream has no stages to set or skip. Give --finish.")
        else:
            each |= {"gain": (writing["gain"] or 1) * 2 ** writing["stops"], "denoise": denoise}
        render_stream(model, output, {"finish": False, "threads": threads, **video}, each, overrides)
        return
    if video:
        raise L3Error(f"--{min(video).replace('_', '-')} is for a stream. Give - as RAW, or leave it out.")
    if "xyz_to_camera" in overrides and model.defaults and not model.tuning:
        raise L3Error(f"{model_name}: {LEARNED_COLOURS}")
    if gains:
        overrides["white_balance"] = 1 / np.array(neutral_of(gains, model.input))
    developing = {"noise": noise, "denoise": denoise, "skip": skip, "threads": threads, **colours}
    batch = Batch(model, Path(model_name), flat, quantity, overrides, developing, writing)
    if burst:
        batch.render_burst(raws, output, exposures)
    elif temporal:
        batch.render_video(raws, output, extension)
    elif batch.render(raws, output, extension):
        sys.exit(2)


def _model(name: str, light: str | None, quantity: str | None) -> Model:
    model = load(name)
    with about(name):
        if quantity:
            check_polarisers(model.output.channels)
        return model if light is None else model.under(light)
