"""The `l3` entry point. It imports a command only when that command is called."""

import codecs
import importlib
import io
import sys
import unicodedata
from typing import Any

import click

from l3.errors import L3Error
from l3.util.notes import each_once, listening

# name: (package with a module of that name, summary)
_COMMANDS = {
    "demo": ("l3.training.commands", "Simulate, train, render and export in one go."),
    "info": ("l3.simulation.commands", "Describe a camera, scene, raw file, spectra file or model."),
    "simulate": ("l3.simulation.commands", "Photograph a scene with a simulated camera."),
    "train": ("l3.training.commands", "Learn a pipeline."),
    "tune": ("l3.training.commands", "Store a camera's colours, shading and noise in a model."),
    "render": ("l3.commands", "Turn raw frames into images."),
    "export": ("l3.commands", "Write a model for a device."),
    "evaluate": ("l3.training.commands", "Score trained models."),
    "compare": ("l3.training.commands", "Train and score cameras side by side."),
    "calibrate": ("l3.simulation.commands", "Measure a real sensor from its frames."),
    "design": ("l3.training.commands", "Search for the best colour filter array."),
    "reflectance": ("l3.training.commands", "Estimate reflectance spectra from a few channels."),
}

_LOSSLESS = ("utf-8", "surrogateescape")
_PLAIN = {
    "Δ": "d",
    "×": "x",
    "−": "-",
    "–": "-",
    "≤": "<=",
    "≥": ">=",
    "±": "+-",
    "µ": "u",
    "σ": "s",
    "°": "o",
}


def _plain_letters(error: UnicodeError) -> tuple[str, int]:
    """The nearest ASCII for letters that the console's encoding lacks."""
    assert isinstance(error, UnicodeEncodeError)
    nearest = (
        _PLAIN.get(letter) or unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode() or "?"
        for letter in error.object[error.start : error.end]
    )
    return "".join(nearest), error.end


class _LazyGroup(click.Group):
    def main(self, *arguments: Any, **keywords: Any) -> Any:
        codecs.register_error("l3-plain", _plain_letters)
        for stream in sys.stdout, sys.stderr:
            if isinstance(stream, io.TextIOWrapper) and (stream.encoding, stream.errors) != _LOSSLESS:
                stream.reconfigure(errors="l3-plain")
        return super().main(*arguments, **keywords)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"{_COMMANDS[cmd_name][0]}.{cmd_name}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in _COMMANDS.items()])

    def invoke(self, ctx: click.Context) -> object:
        try:
            with listening(each_once(lambda line: click.echo(line, err=True))):
                return super().invoke(ctx)
        except L3Error as error:
            click.echo(f"Error: {error}", err=True)
            sys.exit(2)
        except ModuleNotFoundError as error:
            if (package := str(error.name).partition(".")[0]) == "l3":
                raise
            remedy = "Run `pip install .` in l3's folder, or give pip its wheel, without --no-deps."
            click.echo(f"Error: this needs {package}, which the light install leaves out. {remedy}", err=True)
            sys.exit(2)
        except MemoryError:
            click.echo("Error: there is not enough memory. Give smaller inputs, or free some.", err=True)
            sys.exit(2)
        except KeyboardInterrupt as interrupt:
            click.echo(f"\nInterrupted. {interrupt}".rstrip(), err=True)
            sys.exit(130)


@click.group("l3", cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="l3cam")
def main() -> None:
    """Learn the image pipeline of any colour filter array."""
