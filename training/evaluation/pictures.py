"""What scoring on photographs and on stacks share: pictures that are mosaicked as they are."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from l3.errors import about
from l3.raw import Raw
from l3.specs import Noise
from l3.training.evaluation.given_models import Named, labels
from l3.training.evaluation.methods.base import PictureSignals, Pipeline, Renderer
from l3.training.evaluation.methods.ready import ModelPipeline
from l3.training.evaluation.report import thumbnails
from l3.training.evaluation.results import Results
from l3.training.evaluation.runner import tasks
from l3.training.evaluation.runner.options import RunOptions
from l3.training.evaluation.scoring import Trial
from l3.util.arrays import Array
from l3.util.notes import collected


class Sensor(NamedTuple):
    """A tile with its levels and its target, and the deviation in codes of the noise that is added."""

    signals: PictureSignals
    sigma: float

    @property
    def name(self) -> str:
        return f"{self.signals.input.cfa}" + f" σ={self.sigma:g}" * bool(self.sigma)


class Entrant(NamedTuple):
    """A pipeline on a sensor, with the keys that name its rows."""

    names: dict[str, str]
    sensor: Sensor
    pipeline: Pipeline


def line_up_on_pictures(
    named: Sequence[Named], sensors: Sequence[Sensor], methods: Mapping[str, Pipeline], plain: Sensor
) -> list[Entrant]:
    """Each model on its own sensor, and each other method on all of those, or else on the `plain` one."""
    tiles, entrants = [sensor.name for sensor in sensors], []
    for (name, model, _), sensor, label in zip(
        named, sensors, labels(named, tiles, list(methods)), strict=True
    ):
        names = {"camera": sensor.name, "method": label, "model": name}
        entrants.append(Entrant(names, sensor, ModelPipeline.of(model)))
    for sensor in {sensor.name: sensor for sensor in sensors or [plain]}.values():
        for name, pipeline in methods.items():
            with about(name), collected():
                pipeline.check(sensor.signals)
            entrants.append(Entrant({"camera": sensor.name, "method": name}, sensor, pipeline))
    return entrants


def score_picture(
    entrant: Entrant,
    codes: Array,
    trial: Trial,
    window: thumbnails.Window,
    more: Callable[[Array], dict[str, float]] = lambda _: {},
) -> bytes:
    """The JSON of one rendering. `more` gives further scores of the image."""

    def work(renderer: Renderer) -> dict[str, Any]:
        found = tasks.score_render(trial, image := renderer.render(codes), window, (renderer, codes))
        return found | {"scores": found["scores"] | more(image), "scene": thumbnails.of_scene(trial, window)}

    signals, sigma = entrant.sensor
    input = signals.input
    noise = Noise(0, sigma / input.span) if sigma else None  # the pictures' own is not known
    frame = Raw(codes, input.cfa, input.black_level, input.white_level, noise=noise)
    return tasks.Bench(signals, frame).run(entrant.pipeline, work)


def results_of_pictures(
    entrants: Sequence[Entrant],
    scored: Mapping[str, Sequence[bytes]],
    trained_on: str,
    warnings: list[str],
    options: RunOptions,
) -> Results:
    """`scored` has, by picture, the result of `score_picture` for each entrant."""
    results = Results(
        trained_on=trained_on,
        field_of_view_deg=options.field_of_view_deg,
        rank_by=options.rank_by,
        warnings=warnings,
    )
    for number, (names, sensor, pipeline) in enumerate(entrants):
        found = {scene: json.loads(own[number]) for scene, own in scored.items()}
        if failed := [f"{scene}: {own['error']}" for scene, own in found.items() if "error" in own]:
            results.errors.append(f"{names['method']} on {names['camera']} failed on {failed[0]}")
            continue
        results.pipelines.append(names | pipeline.facts(sensor.signals))
        for scene, own in found.items():
            results.add_row(names | {"scene": scene, "luminance": None}, [own])
    blank: dict[str, Any] = {"wavelengths_nm": [], "curves": {}}
    results.settle([{"name": own.name, "tile": own.signals.input.cfa.tile} | blank for _, own, _ in entrants])
    return results
