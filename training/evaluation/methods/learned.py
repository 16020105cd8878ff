"""Our methods that first learn a camera: the trainers, and the tuned baselines."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from l3.training.evaluation.baselines.tuning import check_baseline
from l3.training.evaluation.methods.base import Condition, Lesson, Method, Pipeline, Signals
from l3.training.evaluation.methods.ready import BaselinePipeline, ModelPipeline
from l3.training.evaluation.runner import tasks
from l3.training.evaluation.runner.cache import code_digest, digest
from l3.training.evaluation.runner.jobs import Job
from l3.training.settings import Settings


@dataclass(frozen=True)
class Trained(Method):
    """A method of `train`. One model serves every luminance."""

    name: str
    temporal: bool = False

    def jobs(self, lesson: Lesson) -> list[Job]:
        wanted = {self._key(lesson, seed): (self.name, seed) for seed in lesson.seeds.values()}
        return [
            Job(partial(tasks.train_models, lesson.camera, lesson.scenes, self._settings(lesson)), wanted)
        ]

    def pipeline(self, lesson: Lesson, condition: Condition, made: dict[str, bytes]) -> Pipeline:
        return ModelPipeline(made[self._key(lesson, lesson.seeds[condition])])

    def model_file(self, lesson: Lesson, made: dict[str, bytes]) -> bytes | None:
        return made[self._key(lesson, next(iter(lesson.seeds.values())))]

    def _settings(self, lesson: Lesson) -> dict[str, Any]:
        return lesson.settings | ({"temporal": True} if self.temporal else {})

    def _key(self, lesson: Lesson, seed: int) -> str:
        recipe = Settings.of(self.name, **self._settings(lesson), seed=seed).recipe()
        return f"models/{digest(_stem(lesson), recipe)}.l3"


@dataclass(frozen=True)
class Tuned(Method):
    """A baseline, tuned for each luminance."""

    name: str

    def check(self, signals: Signals) -> None:
        check_baseline(self.name, signals.input.cfa)

    def jobs(self, lesson: Lesson) -> list[Job]:
        return [
            Job(
                partial(tasks.tune_baselines, lesson.camera, lesson.scenes, _tuning(lesson, condition)),
                {self._key(lesson, condition): (condition[0], self.name)},
            )
            for condition in lesson.seeds
        ]

    def pipeline(self, lesson: Lesson, condition: Condition, made: dict[str, bytes]) -> Pipeline:
        return BaselinePipeline(made[self._key(lesson, condition)])

    def _key(self, lesson: Lesson, condition: Condition) -> str:
        told = condition[0] * (self.name != "basic")
        return f"baselines/{digest(_stem(lesson), _tuning(lesson, condition), self.name, told)}.json"


def _tuning(lesson: Lesson, condition: Condition) -> dict[str, Any]:
    """The viewing distance is known to whoever tunes a camera; the scenes' contents are not."""
    sampling = 2 ** (round(2 * np.log2(lesson.samples_per_degree)) / 2)
    return {"samples_per_degree": sampling, "seed": lesson.seeds[condition]}


def _stem(lesson: Lesson) -> tuple[Any, ...]:
    return code_digest(), lesson.camera.key, [(scene.name, scene.key) for scene in lesson.scenes or []]
