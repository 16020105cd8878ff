"""Our own pipelines: a model, and a tuned classical chain."""

import json
import tempfile
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from l3.develop import develop, develop_sequence
from l3.errors import L3Error
from l3.models.base import Model
from l3.models.loading import load, shipped
from l3.raw import Raw
from l3.specs import Noise, Output
from l3.training.evaluation.baselines.pipeline import Baseline, Chain
from l3.training.evaluation.methods.base import Function, Pipeline, Signals
from l3.training.evaluation.report import thumbnails
from l3.training.evaluation.runner.cache import digest
from l3.training.evaluation.scoring import xyz_matrix
from l3.util.arrays import Array


@dataclass(frozen=True, eq=False)
class ModelPipeline(Pipeline):
    """A model, rendered as `l3 render` does. `source` is its file, or the name of one that has none."""

    source: bytes | str = field(repr=False)
    noise: Noise | None = None  # that a named model was told
    remembering: bool = False  # whether it takes its filter for video

    @classmethod
    def of(cls, model: Model) -> "ModelPipeline":
        if model.defaults is None:
            told = None if model.noise == load(model.method).noise else model.noise
            return cls(model.method, told, model.history is not None)
        return cls(cls.file_of(model))

    @staticmethod
    def file_of(model: Model) -> bytes:
        with tempfile.TemporaryDirectory() as folder:
            model.save(path := Path(folder, "model.l3"))
            return path.read_bytes()

    def model(self) -> Model:
        if isinstance(self.source, str):
            model = load(self.source).with_noise(self.noise) if self.noise else load(self.source)
            return model.remembering() if self.remembering else model
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "model.l3")).write_bytes(self.source)
            return load(path)

    @cached_property
    def key(self) -> str:
        picked_from = shipped().values() if isinstance(self.source, str) else ()
        return digest(
            self.source, repr(self.noise), self.remembering, [path.read_bytes() for path in picked_from]
        )

    def check(self, signals: Signals) -> None:
        conversion(develop(self.model(), _blank(signals), skip=["checks"]).output, signals.output)

    def open(self, signals: Signals) -> Function:
        return ModelFunction(self.model())

    def facts(self, signals: Signals) -> dict[str, Any]:
        model: Any = self.model()
        model = model if model.defaults else model.plan(_blank(signals)).kernel
        info = model.info()
        facts = {"multiply_adds_per_pixel": info["multiply_adds_per_pixel"], "bytes": model.stored_bytes}
        if table := model.classifier:
            return dict(info["table"]) | facts | {"picture": thumbnails.of_filters(table)}
        return facts


@dataclass(frozen=True)
class ModelFunction:
    """A model's developed image, in the space that is wanted."""

    model: Model

    def __call__(self, raw: Raw, signals: Signals, earlier: Sequence[Raw] = ()) -> Array:
        model = self.model.remembering() if self.model.history else self.model  # with no other shot's history
        if earlier and model.plan(raw).kernel.remembering().history:
            (last,) = deque(develop_sequence(model, [*earlier, raw], skip=["checks"]), maxlen=1)
        else:
            last = develop(model, raw, skip=["checks"])
        matrix = conversion(last.output, signals.output)
        return last.image if matrix is None else last.image @ matrix.T


def _blank(signals: Signals) -> Raw:
    input = signals.input
    codes = np.full(np.multiply(input.cfa.shape, 8), input.black_level, np.uint16)
    return Raw(codes, input.cfa, input.black_level, input.white_level, neutral=input.neutral)


def conversion(given: Output, wanted: Output) -> Array | None:
    """The matrix between two outputs that hold the same thing, or None if they need none."""
    if (given.space, given.channels) == (wanted.space, wanted.channels):
        if given.space != "camera" or np.allclose(given.white, wanted.white):
            return None
        return np.diag(np.divide(wanted.white, given.white, dtype=np.float32))
    to_xyz, from_wanted = xyz_matrix(given), xyz_matrix(wanted)
    if to_xyz is None or from_wanted is None:
        gives, wants = (f"{each.space} ({' '.join(each.channels)})" for each in (given, wanted))
        raise L3Error(f"gives {gives}, but the target is {wants}. Choose the model's own --target.")
    luminance = (from_wanted @ wanted.white)[1] / (to_xyz @ given.white)[1]
    return np.asarray(luminance * np.linalg.solve(from_wanted, to_xyz), np.float32)


@dataclass(frozen=True, eq=False)
class BaselinePipeline(Pipeline):
    """A classical chain, as the JSON that tuning gave."""

    content: bytes

    @cached_property
    def key(self) -> str:
        return digest(self.content)

    def open(self, signals: Signals) -> Function:
        baseline = Baseline.from_dict(json.loads(self.content), signals.input, signals.output)
        return lambda raw, _: baseline.render(raw.codes)

    def facts(self, signals: Signals) -> dict[str, Any]:
        chain = json.loads(self.content)["chain"]
        return {"chain": {"stages": str(Chain(**chain)), "settings": chain}}
