"""From what a user gives as `methods` to named `Method`s."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from l3.errors import L3Error, about, suggest
from l3.models.base import Model
from l3.models.loading import load, shipped
from l3.training.evaluation.baselines.tuning import BASELINES
from l3.training.evaluation.methods.base import Function, Method
from l3.training.evaluation.methods.learned import Trained, Tuned
from l3.training.evaluation.methods.onnx_file import OnnxPipeline
from l3.training.evaluation.methods.python import PythonPipeline, from_file
from l3.training.evaluation.methods.ready import ModelPipeline
from l3.training.evaluation.runner.camera_setups import distinct
from l3.training.settings import METHODS
from l3.util.files import PathLike

Given: TypeAlias = PathLike | Model | Function
Methods: TypeAlias = Mapping[str, Given] | Iterable[Given] | Given

BUILT_IN: Mapping[str, Method] = {
    **{name: Trained(name) for name in METHODS},
    "temporal": Trained("neural", temporal=True),
    **{name: Tuned(name) for name in BASELINES},
}
_PYTHON_FILE = re.compile(r"(.+\.py)(?::(\w*))?")
_NAMED = re.compile(r"([^=/\\]+)=(.+)")


def listed_methods(methods: Methods) -> list[Any]:
    """What was given, each once. A lone method is a list of one."""
    if isinstance(methods, Mapping):
        return list(methods.values())
    if isinstance(methods, str) or callable(methods) or not isinstance(methods, Iterable):
        return [methods]
    return list({given if isinstance(given, str) else id(given): given for given in methods}.values())


def named(methods: Methods) -> dict[str, Given]:
    """Each method by a name of its own. In a list, `NAME=METHOD` gives one."""
    if isinstance(methods, Mapping):
        return {str(name): given for name, given in methods.items()}
    pairs = [_name(given) for given in listed_methods(methods)]
    return dict(zip(distinct(name for name, _ in pairs), (given for _, given in pairs), strict=True))


def resolve(methods: Methods) -> dict[str, Method]:
    """Open every method, so that a bad one is refused before long work."""
    return {name: method_of(given) for name, given in named(methods).items()}


def method_of(given: Any) -> Method:
    found = opened(given)
    return ModelPipeline.of(found) if isinstance(found, Model) else found


def opened(given: Any, *, built_in: bool = True) -> Model | Method:
    """A model as it is, and anything else as a method. Our own names count if `built_in`."""
    if isinstance(given, Model | Method):
        return given
    if isinstance(given, type):
        raise L3Error(f"the method {given.__name__} is a class. Give one of its objects.")
    if callable(given):
        return PythonPipeline(given)
    if not isinstance(given, str | os.PathLike):
        raise L3Error(f"{given!r:.60} is not a method. Give a name, a file, a model, a function or a module.")
    if (text := os.fspath(given)) in BUILT_IN and built_in:
        return BUILT_IN[text]
    with about(text):
        if match := _PYTHON_FILE.fullmatch(text):
            return opened(from_file(Path(match[1]), match[2] or ""))
        if (suffix := Path(text).suffix.lower()) == ".onnx":
            return OnnxPipeline.read(Path(text))
        if suffix in (".pt", ".pth", ".ckpt", ".pkl"):
            raise L3Error("is a pickle, which could run any code. Export it to ONNX, or give FILE.py:NAME.")
    if text in (models := ["auto", *shipped()]) or suffix or Path(text).is_file() or not built_in:
        return load(text)
    raise L3Error(
        f"unknown method {text!r}. {suggest(text, [*BUILT_IN, *models, 'FILE.onnx', 'FILE.py:NAME'])}"
    )


def _name(given: Any) -> tuple[str, Given]:
    if isinstance(given, Model):
        return given.method, given
    if not isinstance(given, str | os.PathLike):
        own = getattr(given, "func", given)  # of a partial
        return getattr(own, "__name__", type(own).__name__).strip("<>"), given
    text = os.fspath(given)
    if (match := _NAMED.fullmatch(text)) and not Path(text).exists():
        return match[1], match[2]
    return Path(text).name, text
