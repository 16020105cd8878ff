"""Options for every command that reads scenes or sets up a simulation."""

import functools
import math
from collections.abc import Callable
from typing import Any

import click

from l3.commands.options import gathered, parse_numbers

_MAX_BANDS = 100_000


def parse_wavelengths(text: str) -> tuple[float, ...]:
    """Read `400:700:10` (first, last, step) or a list such as `450,550,650`."""
    if ":" not in text:
        return parse_numbers(text)
    try:
        first, last, step = map(float, text.split(":"))
        steps = (last - first) / step
    except (ValueError, ZeroDivisionError):
        steps = math.nan
    if not 0 <= steps < _MAX_BANDS or abs(steps - round(steps)) > 0.01:
        raise ValueError(f"{text!r} does not go from FIRST to LAST in whole STEPs. Write it like 400:700:10.")
    return tuple(first + step * band for band in range(round(steps) + 1))


# The command gets `reading`, for `load_scene(path, **reading)`.
scene_options = gathered(
    "reading",
    {
        "wavelengths_nm": (
            "--wavelengths",
            parse_wavelengths,
            "FIRST:LAST:STEP",
            "Bands of a scene that lacks them, in nm.",
        ),
        "variable": ("--variable", str, "NAME", "The array or layer that is the cube."),
        "band_axis": (
            "--band-axis",
            click.IntRange(0, 2),
            "AXIS",
            "The axis of a cube that holds its bands.",
        ),
        "scale": ("--scale", float, "VALUE", "The stored value of a perfect white."),
        "kind": (
            "--kind",
            click.Choice(["reflectance", "radiance", "photons"], case_sensitive=False),
            None,
            "What a cube holds, if it does not say.",
        ),
    },
)

_SETUP: dict[str, tuple[str, Any, str | None, str]] = {
    "illuminant": (
        "--illuminant",
        str,
        "LIGHT",
        "A CIE name, 2600K, equal-energy or a file.  [default: D65]",
    ),
    "target": (
        "--target",
        str,
        "TARGET",
        "xyz, linear-srgb, luminance, camera, reflectance[:N[:FROM-TO]] or a file; for train, bayer too."
        "  [default: xyz]",
    ),
    "target_illuminant": (
        "--target-illuminant",
        str,
        "LIGHT",
        "The ideal image's light, or as-captured.  [default: D65]",
    ),
    "target_f_number": ("--target-f-number", float, "N", "See the ideal image through a flawless lens."),
    "oversample": (
        "--oversample",
        float,
        "N",
        "Scene pixels to a sensor pixel, along each axis.  [default: 1]",
    ),
    "extend": (
        "--extend/--no-extend",
        bool,
        None,
        "Beyond a scene's wavelengths, hold its reflectance (the default) or leave it dark.",
    ),
    "fixed_exposure": (
        "--fixed-exposure/--no-fixed-exposure",
        bool,
        None,
        "Keep the camera's exposure time, or shorten it before highlights clip."
        "  [default: kept by simulate, shortened by the rest]",
    ),
}
# The command gets `setup`, for `Setup(camera, **setup)`; the second leaves light and exposure to the command.
setup_options = gathered("setup", _SETUP)
target_options = gathered(
    "setup", {name: own for name, own in _SETUP.items() if name not in ("illuminant", "fixed_exposure")}
)


def lights_options(function: Callable[..., None]) -> Callable[..., None]:
    """As `setup_options`, but several lights give a list as the `illuminant`."""

    @functools.wraps(function)
    def command(*arguments: Any, lights: tuple[str, ...], setup: dict[str, Any], **values: Any) -> None:
        given = {"illuminant": list(lights) if len(lights) > 1 else lights[0]} if lights else {}
        function(*arguments, setup=setup | given, **values)

    flag, _, metavar, text = _SETUP["illuminant"]
    others = gathered("setup", {name: own for name, own in _SETUP.items() if name != "illuminant"})
    text = text.replace("a file.", "a file; repeat it.")
    return click.option(flag, "lights", multiple=True, metavar=metavar, help=text)(others(command))
