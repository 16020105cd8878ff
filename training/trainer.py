"""From examples to a model."""

import math
from concurrent.futures import Executor
from dataclasses import replace
from importlib import metadata
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from l3.errors import L3Error
from l3.geometry import MAX_PATCH, Geometry
from l3.model import Model, TableModel
from l3.surround import surround_tolerance
from l3.table import MAX_CLASSES, Gate, Table
from l3.training import thesis, wiener
from l3.training.examples import Examples
from l3.training.flat import fit_flat_response, plan_contexts
from l3.training.patches import PatchSource
from l3.training.settings import Settings

_PATCHES = {"fast": 1_500_000, "balanced": 4_000_000, "best": 12_000_000}
_JUDGE_SHARE = 0.1
_PLAIN_CLASSES = 24  # for noise-free photographs under a 2×2 tile, more cost speed and gain little
_SURROUND_EFFORT = 0.6  # patches with a surround cost more to draw
_VALIDATION_PATCHES = 50_000
_SUMS_BYTES = 600 << 20


def train(
    examples: Examples,
    *,
    method: str = "l3",
    preset: str = "balanced",
    executor: Executor | None = None,
    **settings: Any,
) -> Model:
    """Learn a pipeline by `method` l3, thesis, global or neural, with `preset` fast, balanced or best.

    Every method takes `seed`, `effort` (a factor on the examples seen), `progress` and `log_dir` (for
    TensorBoard and checkpoints); docs/training.md lists each one's own settings. A table's sums are
    accumulated on `executor`, if one is given, with the same result.
    """
    chosen = Settings.of(method, preset, **settings)
    if method != "neural":
        # The matrices are too small to gain from threads, and one thread gives one result everywhere.
        with threadpool_limits(1):
            return _train_table(examples, _fitted(chosen, examples, settings), executor)
    if executor is not None:
        raise L3Error("a network does not train on workers. Spread it with devices and nodes.")
    from l3.training.neural import train_network

    return train_network(examples, chosen, _recipe(examples, chosen))


def _train_table(examples: Examples, settings: Settings, executor: Executor | None) -> TableModel:
    rng = np.random.default_rng(settings.seed)
    geometry, contexts = _geometry(examples, settings), plan_contexts(examples)
    flat = fit_flat_response(examples, geometry, contexts, rng, settings.affine or examples.tone_curve)
    source = PatchSource(examples, geometry, contexts, flat)
    effort = settings.effort * (_SURROUND_EFFORT if settings.surround else 1)
    count = math.ceil(_PATCHES[settings.preset] * effort * source.kinds**0.5)

    def fit(gate: Gate, share: float, judge: Table | None = None) -> Table:
        seed, show = [settings.seed, gate.classes], settings.progress and share > _JUDGE_SHARE
        patches = math.ceil(count * share)
        sums = wiener.accumulate(source, gate, patches, seed, judge=judge, executor=executor, progress=show)
        return wiener.solve(source, gate, sums)

    if settings.method == "global":
        table = fit(wiener.no_gate(source), 0.25)
    elif settings.method == "thesis":
        table = fit(thesis.cluster(source, settings.flat_share, settings.tree_height, rng), 0.5)
    else:
        from l3.training.gate import learn_gate

        judge = fit(wiener.no_gate(source), _JUDGE_SHARE)
        table = fit(learn_gate(source, settings, effort, rng), 1, judge)

    held_out = enumerate(source.draw(rng, _VALIDATION_PATCHES, held_out=True))
    errors = np.concatenate([wiener.errors(table, source, patches, kind) for kind, patches in held_out])
    return TableModel(
        input=examples.input,
        output=examples.output,
        noise=examples.noise,
        method=settings.method,
        recipe=_recipe(examples, settings),
        validation={"mse": float(np.mean(np.square(errors)))},
        table=table,
    )


def _fitted(settings: Settings, examples: Examples, given: dict[str, Any]) -> Settings:
    """Adapt what the caller left to the preset: the patch to the tile, and the classes to memory."""
    if not examples.linear:
        changes = _for_photographs(settings, examples)
        settings = replace(settings, **{key: changes[key] for key in changes if given.get(key) is None})
    while not _geometry(examples, settings).members.any(axis=1).all():
        if given.get("patch") is not None or settings.patch + 2 > MAX_PATCH:
            cfa = examples.input.cfa
            raise L3Error(f"a patch of {settings.patch} misses some channels of {cfa}. Use a larger one.")
        settings = replace(settings, patch=settings.patch + 2)
    geometry = _geometry(examples, settings)
    width = geometry.taps + geometry.block**2 * len(examples.output.channels)
    most = max(1, _SUMS_BYTES // (4 * len(geometry.members) * len(plan_contexts(examples)) * width**2))
    if settings.classes > most and given.get("classes") is not None:
        raise L3Error(f"{settings.classes} classes take too much memory with this tile. Use at most {most}.")
    return replace(settings, classes=min(settings.classes, most))


def _for_photographs(settings: Settings, examples: Examples) -> dict[str, Any]:
    """They are never dim enough for a surround, which leaves time for more where the problem is hard."""
    cfa = examples.input.cfa
    changes: dict[str, Any] = {"surround": False}
    if settings.method == "l3" and (examples.noise.read > 0 or max(cfa.shape) > 2):
        changes["patch"] = settings.patch + 2
        if not np.ptp(cfa.indices(2, 2)):  # colours come in blocks, as in quad Bayer
            changes |= {
                "features": settings.features * 4 // 3,
                "classes": min(settings.classes * 4 // 3, MAX_CLASSES),
            }
    elif settings.method == "l3" and settings.preset != "best":
        changes["classes"] = _PLAIN_CLASSES
    return changes


def _geometry(examples: Examples, settings: Settings) -> Geometry:
    geometry = Geometry(examples.input.cfa, settings.patch, settings.block, examples.symmetric)
    if not settings.surround:
        return geometry
    return replace(geometry, surround=surround_tolerance(examples.input, examples.noise, geometry.cell))


def _recipe(examples: Examples, settings: Settings) -> dict[str, Any]:
    return {"version": metadata.version("l3cam"), **settings.recipe(), "examples": examples.recipe}
