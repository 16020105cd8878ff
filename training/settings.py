"""What a training can be told, and what each preset stands for."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from l3.errors import L3Error, suggest
from l3.models.base import Model
from l3.models.loading import load
from l3.table.geometry import check_form
from l3.table.table import MAX_CLASSES
from l3.util.files import PathLike

METHODS = ("l3", "thesis", "global", "neural")
PRESETS = ("fast", "balanced", "best")

# A method takes exactly the settings that it has values for. A tuple is for (fast, balanced, best).
_TABLE = {"block": 2, "affine": False, "smooth": False}
_VALUES: dict[str, dict[str, Any]] = {
    "l3": _TABLE
    | {
        "patch": (6, 8, 12),
        "smooth": True,
        "features": (16, 24, 96),
        "classes": (32, 48, 256),
        "log_dir": None,
    },
    "thesis": _TABLE
    | {"block": (2, 1, 1), "patch": (10, 9, 9), "flat_share": (0.8, 0.8, 0.5), "tree_height": (0, 0, 3)},
    "global": _TABLE | {"patch": (6, 10, 12)},
    "neural": {"smooth": True, "cpu": False, "log_dir": None, "resume": False, "devices": 1, "nodes": 1}
    | {"start": None, "loss": None, "temporal": False},
}
_RANGES = {
    "seed": (0, 2**32 - 1),
    "effort": (1e-4, 1000),
    "features": (1, 256),
    "classes": (1, MAX_CLASSES),
    "flat_share": (0, 1),
    "tree_height": (0, 5),
    "devices": (1, 1024),
    "nodes": (1, 1024),
}
_NOT_IN_RECIPE = ("progress", "log_dir", "resume", "cpu", "start", "loss")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The keywords of `train`, with the preset filled in."""

    method: str = "l3"
    preset: str = "balanced"
    seed: int = 0
    effort: float = 1.0
    progress: bool = True
    log_dir: PathLike | None = None
    block: int = 2
    patch: int = 8
    affine: bool = False
    smooth: bool = False
    features: int = 0
    classes: int = 1
    flat_share: float = 1.0
    tree_height: int = 0
    resume: bool = False
    cpu: bool = False
    devices: int = 1
    nodes: int = 1
    temporal: bool = False
    start: Model | None = None
    loss: Callable[[Any, Any], Any] | None = None

    @classmethod
    def of(cls, method: str, preset: str, **given: Any) -> Settings:
        """Check a caller's keywords, before any work. None stands for the preset's value."""
        for kind, name, choices in ("method", method, METHODS), ("preset", preset, PRESETS):
            if name not in choices:
                raise L3Error(f"unknown {kind} {name!r}. {suggest(name, choices)}")
        given = {name: value for name, value in given.items() if value is not None}
        for name, value in given.items():
            if name not in (known := [field.name for field in fields(cls)]):
                raise L3Error(f"unknown setting {name!r}. {suggest(name, known)}")
            if (users := _users(name)) and method not in users:
                raise L3Error(
                    f"method {method} has no use for {name}. Leave it out, or use {' or '.join(users)}."
                )
            low, high = _RANGES.get(name, (None, None))
            if low is not None and not low <= value <= high:
                raise L3Error(f"{name} cannot be {value}. Give {low} to {high}.")
        if isinstance(given.get("start"), str | Path):
            given["start"] = load(given["start"])
        if not isinstance(given.get("start"), Model | None):
            raise L3Error(f"cannot start from a {type(given['start']).__name__}. Give a model, or its file.")
        if not callable(given.get("loss", print)):
            raise L3Error(f"the loss {given['loss']!r} is not a function. Give one of (estimate, ideal).")
        values = {
            name: own[PRESETS.index(preset)] if isinstance(own, tuple) else own
            for name, own in _VALUES[method].items()
        }
        settings = cls(method=method, preset=preset, **values | given)
        if "patch" not in given:
            settings = replace(settings, patch=settings.patch + (settings.patch - settings.block) % 2)
        elif "block" not in given:
            settings = replace(settings, block=2 - settings.patch % 2)
        check_form(settings.patch, settings.block)
        return settings

    def recipe(self) -> dict[str, Any]:
        """The settings that decide the result."""
        recipe = {
            name: value
            for name, value in vars(self).items()
            if name not in _NOT_IN_RECIPE and self.method in (_users(name) or METHODS)
        }
        if not self.temporal:
            recipe.pop("temporal", None)
        if self.start:
            weights = b"".join(array.tobytes() for _, array in sorted(self.start.tensors().items()))
            recipe["start"] = {"sha256": hashlib.sha256(weights).hexdigest()[:16], **self.start.recipe}
        if self.loss:
            recipe["loss"] = getattr(self.loss, "__name__", type(self.loss).__name__)
        return recipe


def for_remosaic(method: str, given: dict[str, Any]) -> dict[str, Any]:
    """A caller's keywords for a Bayer target, in which each pixel of a block has its own colour."""
    if given.get("smooth") or given.get("affine"):
        raise L3Error("a remosaic has no smoothing and no offsets. Leave --smooth and --affine out.")
    if given.get("block") == 1 or (given.get("patch") or 0) % 2:
        raise L3Error("a remosaic gives 2×2 pixels at a time. Leave --block out, and give an even --patch.")
    return given | {"smooth": False} | ({} if method == "neural" else {"block": 2})


def _users(setting: str) -> list[str]:
    return [method for method, values in _VALUES.items() if setting in values]
