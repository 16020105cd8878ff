"""From examples to a model."""

from collections.abc import Callable
from dataclasses import replace
from importlib import metadata
from typing import Any

from threadpoolctl import threadpool_limits

from l3.errors import L3Error
from l3.models.base import Model
from l3.training.data.dataset import Examples, check_examples
from l3.training.executor import executor
from l3.training.settings import Settings
from l3.training.table.fit import train_table
from l3.training.table.sizing import sized
from l3.util.files import PathLike
from l3.util.notes import note


def train(
    examples: Examples,
    *,
    method: str = "l3",
    preset: str = "balanced",
    workers: int | None = None,
    scheduler: str | None = None,
    start: Model | PathLike | None = None,
    loss: Callable[[Any, Any], Any] | None = None,
    **settings: Any,
) -> Model:
    """Learn a model from `examples`, such as a `Simulated` camera.

    `method` is `l3` for a table with learned classes, `thesis` for the table of Lansel (2011, chapter 3),
    `global` for a table without classes, or `neural` for a neural filter. `preset` is `fast`, `balanced` or
    `best`, and sets the model's size.

    Every method takes `seed`, `effort` (a factor on the examples seen) and `progress`; docs/training.md lists
    each one's own settings. A table is fitted in this process, or with the same result by `workers` processes
    or on the cluster of a Dask `scheduler`.

    With `temporal=True` a neural filter also learns from the frames before, as docs/training.md describes.
    A neural filter may `start` from another for the same tile, whose size it keeps. `loss(estimate, ideal)`
    takes N×O×H×W tensors in the output's units, and the mean of the tensor that it returns is minimised.

        train(Simulated("rgbw"), preset="fast", effort=0.1).save("rgbw.l3")
    """
    check_examples(examples)
    settings = examples.target.settings(method, settings) | {"start": start, "loss": loss}
    chosen, local = Settings.of(method, preset, **settings), workers is None and scheduler is None
    if settings.get("smooth") is None and start is None and not examples.needs_smoothing:
        chosen = replace(chosen, smooth=False)
    if examples.input.sensor_white_level and (method != "neural" or examples.channels_to_output is None):
        note(
            "this model rounds the sensor's codes to 16 bits, and loses its deepest shadows. "
            "--method neural keeps them, for a colour from three channels or for up to four of their own"
        )
    if method != "neural":
        if examples.any_camera:
            raise L3Error('these examples vary the noise, which no table is told. Give method="neural".')
        # The matrices are too small to gain from threads, and one thread gives one result everywhere.
        with executor(scheduler, 1 if local else workers) as pool, threadpool_limits(1):
            chosen = sized(chosen, examples, settings)
            return examples.target.finished(train_table(examples, chosen, _recipe(examples, chosen), pool))
    if not local:
        raise L3Error("a neural filter does not train on workers. Spread it with devices and nodes.")
    if chosen.temporal and (not examples.movable or examples.output.space == "bayer"):
        raise L3Error(
            "a temporal filter learns from pictures that it moves, which pairs, routers and remosaics do not "
            "allow. Train on photographs, scenes or stacks, or leave --temporal out."
        )
    from l3.training.neural.fit import train_filter

    return train_filter(examples, chosen, _recipe(examples, chosen))


def _recipe(examples: Examples, settings: Settings) -> dict[str, Any]:
    return {"version": metadata.version("l3cam"), **settings.recipe(), "examples": examples.recipe}
