"""The models that `evaluate` is given: their names in a report, and what they were trained on."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from l3.errors import L3Error
from l3.models.base import Model
from l3.models.loading import load
from l3.training.evaluation.baselines.tuning import BASELINES
from l3.training.evaluation.runner import inputs
from l3.training.evaluation.runner.camera_setups import distinct
from l3.util.files import PathLike

Named = tuple[str, Model]


def open_models(models: Iterable[Model | PathLike]) -> list[Named]:
    """Each model with a distinct name."""
    given = inputs.listed(models)
    if not given:
        raise L3Error("there are no models. Give at least one.")
    names = distinct("model" if isinstance(model, Model) else str(model) for model in given)
    named = [
        (name, model if isinstance(model, Model) else load(model))
        for name, model in zip(names, given, strict=True)
    ]
    for name, model in named:
        if model.defaults is None:
            model.plan()  # which refuses a model that has no camera of its own
        if model.output.space == "bayer":
            raise L3Error(f"{name}: gives a Bayer frame, and only finished images are scored. Leave it out.")
    return named


def labels(named: Sequence[Named], cameras: Sequence[str]) -> list[str]:
    """Each model's method or, where that does not tell it from another of its camera, its name."""
    counts = Counter(zip(cameras, (model.method for _, model in named), strict=True))
    return [
        model.method
        if counts[camera, model.method] == 1
        else f"{name} (model)"
        if name in BASELINES
        else name
        for (name, model), camera in zip(named, cameras, strict=True)
    ]


def examples_of(model: Model) -> dict[str, Any]:
    """What a model's recipe says of its training data."""
    return dict(model.recipe.get("examples", {}))


def training_scenes_of(model: Model) -> list[str]:
    scenes = examples_of(model).get("scenes")
    return list(map(str, scenes)) if isinstance(scenes, list) else []


def trained_on(named: Sequence[Named]) -> str:
    """The models' training data, in words."""
    sources = {}
    for name, model in named:
        recipe = examples_of(model)
        if recipe.get("scenes") == "built-in":
            sources[name] = "the built-in training scenes"
        elif "images" in recipe:
            sources[name] = f"{recipe['images']} photographs, which the model does not name"
        else:
            sources[name] = ", ".join(training_scenes_of(model)) or "data that the model does not name"
    if len(set(sources.values())) == 1:
        return sources[named[0][0]]
    return "; ".join(f"{name}: {source}" for name, source in sources.items())
