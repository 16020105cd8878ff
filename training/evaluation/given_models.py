"""The models that `evaluate` is given: their names in a report, and what they were trained on."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from l3.errors import L3Error
from l3.models.base import Model
from l3.training.evaluation.baselines.tuning import BASELINES
from l3.training.evaluation.methods.base import Method
from l3.training.evaluation.methods.catalogue import Methods, listed_methods, method_of, named, opened
from l3.training.evaluation.methods.learned import Trained
from l3.training.evaluation.runner.camera_setups import distinct


class Named(NamedTuple):
    """A model, and the `label` of its rows if the user gave one."""

    name: str
    model: Model
    label: str | None = None


def open_entrants(models: Methods, *methods: Methods) -> tuple[list[Named], dict[str, Method]]:
    """The models that bring their own camera, and all the rest, which are tried on every camera."""
    own: list[Named] = []
    others: list[tuple[str, Any]] = [pair for group in methods for pair in named(group).items()]
    models = models if isinstance(models, Mapping) else listed_methods(models)  # a generator is read twice
    for (name, source), given in zip(named(models).items(), listed_methods(models), strict=True):
        found = opened(source, built_in=False)
        if not isinstance(found, Model) or found.defaults is None:
            others.append((name, found))
            continue
        if found.output.space == "bayer":
            raise L3Error(f"{name}: gives a Bayer frame, and only finished images are scored. Leave it out.")
        labelled = isinstance(models, Mapping) or str(source) != str(given)
        own.append(Named("model" if source is found else str(source), found, name if labelled else None))
    if not own and not others:
        raise L3Error("there are no models. Give at least one.")
    chosen = dict(
        zip(distinct(name for name, _ in others), (method_of(each) for _, each in others), strict=True)
    )
    for name, method in chosen.items():
        if isinstance(method, Trained):
            raise L3Error(f"{name}: needs training, and evaluate trains nothing. Use compare.")
    names = distinct(each.name for each in own)
    return [each._replace(name=name) for each, name in zip(own, names, strict=True)], chosen


def labels(named: Sequence[Named], cameras: Sequence[str], taken: Sequence[str]) -> list[str]:
    """Each model's method or, where that does not tell it from another of its camera, its name."""
    counts = Counter(zip(cameras, (each.model.method for each in named), strict=True))
    wanted = [
        label or (model.method if counts[camera, model.method] == 1 and model.method not in taken else name)
        for (name, model, label), camera in zip(named, cameras, strict=True)
    ]
    return [f"{label} (model)" if label in (*BASELINES, *taken) else label for label in wanted]


def examples_of(model: Model) -> dict[str, Any]:
    """What a model's recipe says of its training data."""
    return dict(model.recipe.get("examples", {}))


def training_scenes_of(model: Model) -> list[str]:
    scenes = examples_of(model).get("scenes")
    return list(map(str, scenes)) if isinstance(scenes, list) else []


def trained_on(named: Sequence[Named]) -> str:
    """The models' training data, in words."""
    sources = {}
    for name, model, _ in named:
        recipe = examples_of(model)
        if recipe.get("scenes") == "built-in":
            sources[name] = "the built-in training scenes"
        elif "images" in recipe:
            sources[name] = f"{recipe['images']} photographs, which the model does not name"
        else:
            sources[name] = ", ".join(training_scenes_of(model)) or "data that the model does not name"
    if not sources:
        return "data that the methods do not name"
    if len(set(sources.values())) == 1:
        return sources[named[0][0]]
    return "; ".join(f"{name}: {source}" for name, source in sources.items())
