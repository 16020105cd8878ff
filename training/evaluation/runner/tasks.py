"""The units of work of an experiment. Each depends on its arguments alone, and gives bytes for the cache."""

import json
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from l3.errors import about
from l3.levelling import codes_for
from l3.raw import Raw
from l3.simulation import Scene, Setup
from l3.training.data.simulated import Simulated
from l3.training.evaluation.baselines.tuning import tune
from l3.training.evaluation.charts import Charts, measure_texture
from l3.training.evaluation.error_split import FlatPatches, clean_codes
from l3.training.evaluation.framing import Framing, Shot
from l3.training.evaluation.methods.base import MethodFailed, Pipeline, Renderer, Signals
from l3.training.evaluation.methods.ready import ModelFunction, ModelPipeline
from l3.training.evaluation.metrics.texture import dead_leaves_chart
from l3.training.evaluation.report import thumbnails
from l3.training.evaluation.runner.cache import digest
from l3.training.evaluation.runner.camera_setups import CameraSetup
from l3.training.evaluation.runner.inputs import SceneRef
from l3.training.evaluation.runner.jobs import Transient
from l3.training.evaluation.runner.options import RunOptions
from l3.training.evaluation.scoring import Trial, xyz_matrix
from l3.training.trainer import train
from l3.util.arrays import Array


class Attempt(NamedTuple):
    """A pipeline to try at one luminance, in one repeat, and perhaps on a `specimen` of the tolerance.

    Beside its scores, it may give the `parts` of its error, and `pictures`.
    """

    luminance_cd_m2: float
    repeat: int
    specimen: int | None
    pipeline: Pipeline
    parts: bool = False
    pictures: bool = False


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
        return [ModelPipeline.file_of(model) for model in models]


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
        baseline = tune(setup, luminance_cd_m2, method, scenes=loaded, **settings)
        contents.append(json.dumps(baseline.to_dict()).encode())
    return contents


def noise_seed(scene: SceneRef, luminance_cd_m2: float, seed: int, draw: int = 0) -> int:
    """The same for every camera and method, whoever else takes part, so that their scores pair up."""
    return int(digest(scene.key, luminance_cd_m2, seed, *[draw] * bool(draw))[:15], 16)


def score_scene(
    camera: CameraSetup, scene: SceneRef, options: RunOptions, attempts: Sequence[Attempt]
) -> list[bytes]:
    """What each attempt asks for, on one scene."""
    setup, picture, bench = camera.setup, scene.load(), Bench(camera.setup, camera.frame)
    drawn = (
        scene.load(camera.grid.oversample) if scene.is_built_in and camera.grid.oversample > 1 else picture
    )

    @lru_cache(maxsize=1)
    def framed(specimen: int | None) -> Framing:
        if specimen is None or options.tolerance is None:
            return camera.framing(drawn)
        return camera.framing(drawn, options.tolerance.specimen(setup, specimen))

    results, window = {}, _busiest(picture, framed(None).shape)
    for (specimen, luminance_cd_m2, repeat), own in _by_shot(attempts).items():
        seed = noise_seed(scene, luminance_cd_m2, options.seed, camera.draw(repeat, options.repeats))
        scored = _ScoredShot(setup, framed(specimen), luminance_cd_m2, seed, window, options)
        for place, attempt in own.items():
            results[place] = bench.run(attempt.pipeline, partial(scored.score, attempt))
    return [results[place] for place in range(len(attempts))]


class _ScoredShot:
    """One frame, with what all the pipelines that render it share."""

    def __init__(
        self,
        setup: Setup,
        framing: Framing,
        luminance_cd_m2: float,
        seed: int,
        window: thumbnails.Window,
        options: RunOptions,
    ) -> None:
        self._setup, self._framing, self._window = setup, framing, window
        self._shot = framing.shoot(luminance_cd_m2, seed, options.frames, options.motion)
        self._trial = Trial(self._shot.truth, field_of_view_deg=options.field_of_view_deg)

    def score(self, attempt: Attempt, renderer: Renderer) -> dict[str, Any]:
        trial, codes, to_output = self._trial, self._shot.codes, self._framing.to_output
        image = to_output(renderer.render(codes, self._shot.earlier))
        if attempt.pictures:
            source = None if self._framing.resamples else (renderer, codes)
            found = score_render(trial, image, self._window, source) | {"scene": self._scene}
        else:
            found = {"scores": trial.score(image)}
        if attempt.parts and xyz_matrix(self._setup.output) is not None:
            patches, (noise_free, *earlier) = self._without_noise
            try:
                clean = to_output(renderer.render(noise_free, earlier))
                found["scores"] |= trial.split_error(patches.image(renderer), clean, image)
            except MethodFailed as error:
                found["warning"] = (
                    f"has no parts of its error. On flat patches and noise-free frames: {error}"
                )
        return found

    @cached_property
    def _scene(self) -> dict[str, Any]:
        return thumbnails.of_scene(self._trial, self._window)

    @cached_property
    def _without_noise(self) -> tuple[FlatPatches, list[Array]]:
        setup, shot = self._setup, self._shot
        return FlatPatches(setup, shot.ideal_electrons), [
            clean_codes(setup, own) for own in (shot.electrons, *shot.earlier_electrons)
        ]


def score_render(
    trial: Trial, image: Array, window: thumbnails.Window, source: tuple[Renderer, Array] | None
) -> dict[str, Any]:
    """A rendering's `scores` and `pictures`. Its `source`, a pipeline and codes, shows a table's classes."""
    errors = trial.errors(image)
    shown = thumbnails.of_result(trial, image, errors, window)
    if source and isinstance(own := source[0].function, ModelFunction) and (table := own.model.classifier):
        codes, origin = codes_for(replace(source[0].frame, codes=source[1]), table.input)
        if origin == (0, 0):
            shown["classes"] = thumbnails.of_classes(table, codes, window)
    return {"scores": trial.score(image, errors), "pictures": shown}


def measure_charts(camera: CameraSetup, options: RunOptions, attempts: Sequence[Attempt]) -> list[bytes]:
    """What the test charts show. Texture is on the output grid, and the rest in the camera's pixels."""
    setup, leaves = camera.sampled_at(1), camera.framing(dead_leaves_chart(camera.grid.oversample))
    seed, bench, results = (
        options.seed + camera.draw(0, options.repeats),
        Bench(camera.setup, camera.frame),
        {},
    )

    def measure(charts: Charts, shot: Shot, renderer: Renderer) -> dict[str, Any]:
        texture = measure_texture(shot.truth, leaves.to_output(renderer.render(shot.codes, shot.earlier)))
        return charts.measure(renderer) | texture

    for (_, luminance_cd_m2, _), own in _by_shot(attempts).items():
        work = partial(
            measure,
            Charts(setup, luminance_cd_m2, seed),
            leaves.shoot(luminance_cd_m2, seed, options.frames, options.motion),
        )
        for place, attempt in own.items():
            results[place] = bench.run(attempt.pipeline, work)
    return [results[place] for place in range(len(attempts))]


class Bench:
    """Opens each pipeline once for a camera's frames, and keeps one's failure from the others."""

    def __init__(self, signals: Signals, frame: Raw) -> None:
        self._signals, self._frame = signals, frame
        self._opened: dict[str, Renderer] = {}

    def run(self, pipeline: Pipeline, work: Callable[[Renderer], dict[str, Any]]) -> bytes:
        """The JSON of the work's result, or of its `error`. A failure may pass, so it is never cached."""
        try:
            if pipeline.key not in self._opened:
                self._opened[pipeline.key] = Renderer.of(pipeline, self._signals, self._frame)
            found = work(self._opened[pipeline.key])
        except MethodFailed as error:
            return Transient(to_json({"error": str(error)}))
        return to_json(found) if pipeline.cacheable and "warning" not in found else Transient(to_json(found))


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


def _by_shot(attempts: Sequence[Attempt]) -> dict[tuple[int | None, float, int], dict[int, Attempt]]:
    """By specimen, luminance and repeat, the attempts by their places. Those of a specimen come together."""
    shots: dict[tuple[int | None, float, int], dict[int, Attempt]] = defaultdict(dict)
    for place, own in sorted(
        enumerate(attempts), key=lambda pair: (pair[1].specimen is not None, pair[1].specimen)
    ):
        shots[own.specimen, own.luminance_cd_m2, own.repeat][place] = own
    return shots
