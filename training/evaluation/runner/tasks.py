"""The units of work of an experiment. Each depends on its arguments alone, and gives bytes for the cache."""

import json
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from l3.errors import about
from l3.models.base import Model
from l3.simulation import Scene
from l3.training.data.simulated import Simulated
from l3.training.evaluation.baselines.pipeline import Baseline
from l3.training.evaluation.baselines.tuning import tune
from l3.training.evaluation.charts import Charts, measure_texture
from l3.training.evaluation.error_split import FlatPatches, clean_codes
from l3.training.evaluation.metrics.texture import dead_leaves_chart
from l3.training.evaluation.report import thumbnails
from l3.training.evaluation.runner.cache import digest
from l3.training.evaluation.runner.camera_setups import CameraSetup
from l3.training.evaluation.runner.inputs import SceneRef, SerialisedPipeline
from l3.training.evaluation.runner.options import RunOptions
from l3.training.evaluation.scoring import Trial, xyz_matrix
from l3.training.trainer import train
from l3.util.arrays import Array


class Attempt(NamedTuple):
    """A pipeline to try at one luminance, in one repeat."""

    luminance_cd_m2: float
    repeat: int
    pipeline: SerialisedPipeline


def train_models(
    camera: CameraSetup,
    scenes: Sequence[SceneRef] | None,
    settings: dict[str, Any],
    wanted: list[tuple[str, int]],
) -> list[bytes]:
    """Model files for (method, seed) pairs."""
    with about(camera.name):
        loaded = None if scenes is None else (scene.load(camera.training_oversample) for scene in scenes)
        examples = Simulated(camera.setup.camera, loaded, progress=False, **camera.training_options)
        models = (
            train(examples, method=method, seed=seed, progress=False, **settings) for method, seed in wanted
        )
        return [SerialisedPipeline.of(model).content for model in models]


def tune_baselines(
    camera: CameraSetup,
    scenes: Sequence[SceneRef] | None,
    settings: dict[str, Any],
    wanted: list[tuple[float, str]],
) -> list[bytes]:
    """Baselines for (luminance, method) pairs."""
    setup, contents = camera.sampled_at(camera.training_oversample), []
    for luminance_cd_m2, method in wanted:
        loaded = None if scenes is None else (scene.load(camera.training_oversample) for scene in scenes)
        contents.append(
            SerialisedPipeline.of(tune(setup, luminance_cd_m2, method, scenes=loaded, **settings)).content
        )
    return contents


def noise_seed(scene: SceneRef, luminance_cd_m2: float, seed: int, draw: int = 0) -> int:
    """The same for every camera and method, whoever else takes part, so that their scores pair up."""
    return int(digest(scene.key, luminance_cd_m2, seed, *[draw] * bool(draw))[:15], 16)


def score_scene(
    camera: CameraSetup, scene: SceneRef, options: RunOptions, attempts: Sequence[Attempt]
) -> list[bytes]:
    """Scores of one scene and, in the first repeat, its pictures and the parts of its error."""
    setup, picture, results = camera.setup, scene.load(), {}
    redrawn = scene.is_built_in and camera.grid.oversample > 1
    framing = camera.framing(scene.load(camera.grid.oversample) if redrawn else picture)
    window = _busiest(picture, framing.shape)
    for (luminance_cd_m2, repeat), pipelines in _by_shot(camera, attempts):
        seed = noise_seed(scene, luminance_cd_m2, options.seed, camera.draw(repeat, options.repeats))
        shot = framing.shoot(luminance_cd_m2, seed)
        trial = Trial(shot.truth, field_of_view_deg=options.field_of_view_deg)
        if repeat:
            for place, pipeline in pipelines:
                results[place] = to_json(
                    {"scores": trial.score(framing.to_output(pipeline.render(shot.codes)))}
                )
            continue
        shown = thumbnails.of_scene(trial, window)
        if in_colour := xyz_matrix(setup.output) is not None:
            patches, noise_free = FlatPatches(setup, shot.ideal_electrons), clean_codes(setup, shot.electrons)
        for place, pipeline in pipelines:
            image = framing.to_output(pipeline.render(shot.codes))
            found = score_render(trial, image, window, None if framing.resamples else (pipeline, shot.codes))
            # A bundle picks its member by the whole frame or by the place in it, which a patch does not show.
            if in_colour and not (isinstance(pipeline, Model) and pipeline.parts):
                clean = framing.to_output(pipeline.render(noise_free))
                found["scores"] |= trial.split_error(patches.image(pipeline), clean, image)
            results[place] = to_json(found | {"scene": shown})
    return [results[place] for place in range(len(attempts))]


def score_render(
    trial: Trial, image: Array, window: thumbnails.Window, source: tuple[Model | Baseline, Array] | None
) -> dict[str, Any]:
    """A rendering's `scores` and `pictures`. Its `source`, a pipeline and codes, shows a table's classes."""
    errors = trial.errors(image)
    shown = thumbnails.of_result(trial, image, errors, window)
    if source is not None and isinstance(source[0], Model) and (table := source[0].classifier):
        shown["classes"] = thumbnails.of_classes(table, source[1], window)
    return {"scores": trial.score(image, errors), "pictures": shown}


def measure_charts(camera: CameraSetup, options: RunOptions, attempts: Sequence[Attempt]) -> list[bytes]:
    """What the test charts show. Texture is on the output grid, and the rest in the camera's pixels."""
    setup, leaves, results = (
        camera.sampled_at(1),
        camera.framing(dead_leaves_chart(camera.grid.oversample)),
        {},
    )
    seed = options.seed + camera.draw(0, options.repeats)
    for (luminance_cd_m2, _), pipelines in _by_shot(camera, attempts):
        charts, shot = Charts(setup, luminance_cd_m2, seed), leaves.shoot(luminance_cd_m2, seed)
        for place, pipeline in pipelines:
            texture = measure_texture(shot.truth, leaves.to_output(pipeline.render(shot.codes)))
            results[place] = to_json(charts.measure(pipeline) | texture)
    return [results[place] for place in range(len(attempts))]


def describe(model: Model) -> dict[str, Any]:
    """A model's size and cost, and a picture of a table's filters."""
    info = model.info()
    facts = {"multiply_adds_per_pixel": info["multiply_adds_per_pixel"], "bytes": model.stored_bytes}
    if table := model.classifier:
        return dict(info["table"]) | facts | {"picture": thumbnails.of_filters(table)}
    return facts


def to_json(value: Any) -> bytes:
    """Strict JSON, with null for a number that is not finite (the SNR of a perfect result)."""

    def finite(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: finite(part) for key, part in item.items()}
        if isinstance(item, list):
            return list(map(finite, item))
        return (float(f"{item:.6g}") if math.isfinite(item) else None) if isinstance(item, float) else item

    return json.dumps(finite(value)).encode()


def _busiest(scene: Scene, shape: tuple[int, int]) -> thumbnails.Window:
    """The crop to show. It follows the scene alone, so that it is the same for every camera."""
    bands = 1 / (1 + ((scene.wavelengths_nm[:, None] - [610, 540, 460]) / 40) ** 4)
    rows, columns = (
        np.arange(size) * own // size for size, own in zip(shape, (scene.height, scene.width), strict=True)
    )
    return thumbnails.busiest(scene.project(bands / bands.sum(axis=0))[np.ix_(rows, columns)])


def _by_shot(
    camera: CameraSetup, attempts: Sequence[Attempt]
) -> Iterator[tuple[tuple[float, int], list[tuple[int, Model | Baseline]]]]:
    """Each luminance and repeat, with its pipelines and their places in `attempts`. Each is opened once."""
    unique = {attempt.pipeline.key: attempt.pipeline for attempt in attempts}
    opened = {key: pipeline.unpack(camera.setup) for key, pipeline in unique.items()}
    for shot in dict.fromkeys(attempt[:2] for attempt in attempts):
        yield (
            shot,
            [(place, opened[own.pipeline.key]) for place, own in enumerate(attempts) if own[:2] == shot],
        )
