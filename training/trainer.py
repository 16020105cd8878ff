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
from l3.table import MAX_CLASSES, Gate, Table
from l3.training import thesis, wiener
from l3.training.examples import Examples
from l3.training.executor import executor
from l3.training.flat import fit_flat_response, plan_contexts
from l3.training.patches import PatchSource, render_crops
from l3.training.settings import Settings

_PATCHES = {"fast": 1_500_000, "balanced": 4_000_000, "best": 12_000_000}
_JUDGE_SHARE = 0.1
_NEARBY_BANDS = 2
_PLAIN_CLASSES = 24  # for noise-free photographs under a 2×2 tile, more cost speed and gain little
_SMOOTHED_CLASSES = 32
_MANY_CHANNELS, _SPARSE_SHARE = 8, 0.2
_VALIDATION_CROPS, _VALIDATION_SIDE = 160, 32
_SUMS_BYTES = 600 << 20


def train(
    examples: Examples,
    *,
    method: str = "l3",
    preset: str = "balanced",
    workers: int | None = None,
    scheduler: str | None = None,
    **settings: Any,
) -> Model:
    """Learn a pipeline by `method` l3, thesis, global or neural, with `preset` fast, balanced or best.

    Every method takes `seed`, `effort` (a factor on the examples seen) and `progress`; docs/training.md lists
    each one's own settings. A table's sums are accumulated in this process, or with the same result by
    `workers` processes or on the cluster of a Dask `scheduler`.
    """
    chosen, local = Settings.of(method, preset, **settings), workers is None and scheduler is None
    if method != "neural":
        # The matrices are too small to gain from threads, and one thread gives one result everywhere.
        with executor(scheduler, 1 if local else workers) as pool, threadpool_limits(1):
            return _train_table(examples, _fitted(chosen, examples, settings), pool)
    if not local:
        raise L3Error("a network does not train on workers. Spread it with devices and nodes.")
    from l3.training.neural import train_network

    return train_network(examples, chosen, _recipe(examples, chosen))


def _train_table(examples: Examples, settings: Settings, pool: Executor) -> TableModel:
    rng = np.random.default_rng(settings.seed)
    geometry, contexts = _geometry(examples, settings), plan_contexts(examples)
    affine = settings.affine or examples.tone_curve
    flat = fit_flat_response(examples, geometry, contexts, rng, affine=affine, smoothed=settings.smooth)
    source = PatchSource(examples, geometry, contexts, flat, settings.smooth)
    count = math.ceil(_PATCHES[settings.preset] * settings.effort * source.kinds**0.5)
    # A learned class means the same in the next band, unless a tone curve bends there.
    nearby_bands = _NEARBY_BANDS if settings.method == "l3" and not affine else 0

    def fit(gate: Gate, share: float, judge: Table | None = None) -> Table:
        seed, show = [settings.seed, gate.classes], settings.progress and share > _JUDGE_SHARE
        patches = math.ceil(count * share)
        sums = wiener.accumulate(source, gate, patches, seed, judge=judge, pool=pool, progress=show)
        return wiener.solve(source, gate, sums, nearby_bands)

    if settings.method == "global":
        table = fit(wiener.no_gate(source), 0.25)
    elif settings.method == "thesis":
        table = fit(thesis.cluster(source, settings.flat_share, settings.tree_height, rng), 0.5)
    else:
        from l3.training.gate import learn_gate

        judge = fit(wiener.no_gate(source), _JUDGE_SHARE)
        table = fit(learn_gate(source, settings, rng), 1, judge)
    if settings.smooth:
        from l3.training.smoothing import learn_smoothing

        table = replace(table, smoothing=learn_smoothing(table, examples, settings, rng))

    return TableModel(
        input=examples.input,
        output=examples.output,
        noise=examples.noise,
        method=settings.method,
        recipe=_recipe(examples, settings),
        validation={"mse": _held_out_mse(table, examples)},
        table=table,
    )


def _held_out_mse(table: Table, examples: Examples) -> float:
    """On the same crops for every seed and setting, so that tables can be compared."""
    rng = np.random.default_rng(0)
    images, batch = render_crops(table, examples, rng, _VALIDATION_CROPS, _VALIDATION_SIDE, held_out=True)
    return float(np.mean(np.square(images - batch.ideals)))


def _fitted(settings: Settings, examples: Examples, given: dict[str, Any]) -> Settings:
    """Adapt what the caller left to the preset: the patch to the tile, and the classes to memory."""
    changes = _for_sensors(settings, examples) if examples.linear else _for_photographs(settings, examples)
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


def _for_sensors(settings: Settings, examples: Examples) -> dict[str, Any]:
    """Smoothing does the work of some classes, and of a patch's outer taps unless a channel is sparse."""
    cfa, changes = examples.input.cfa, {}
    smoothed = settings.method == "l3" and settings.smooth and settings.preset != "fast"
    rarest = np.bincount(cfa.indices(*cfa.shape).ravel()).min() / math.prod(cfa.shape)
    if settings.method == "l3" and len(cfa.channels) > _MANY_CHANNELS:
        changes["patch"] = settings.patch + 2
    elif smoothed and rarest > _SPARSE_SHARE and not _in_blocks(examples):
        changes["patch"] = settings.patch - 2
    if smoothed and settings.preset == "balanced":
        changes["classes"] = _SMOOTHED_CLASSES
    return changes


def _in_blocks(examples: Examples) -> bool:
    """Whether colours come in blocks, as in quad Bayer."""
    return len(examples.input.cfa.channels) > 1 and not np.ptp(examples.input.cfa.indices(2, 2))


def _for_photographs(settings: Settings, examples: Examples) -> dict[str, Any]:
    """They are never dim enough to need smoothing, which leaves time for more where the problem is hard."""
    cfa = examples.input.cfa
    changes: dict[str, Any] = {"smooth": False}
    if settings.method == "l3" and (examples.noise.read > 0 or max(cfa.shape) > 2):
        changes["patch"] = settings.patch + 2
        if _in_blocks(examples):
            changes |= {
                "features": settings.features * 4 // 3,
                "classes": min(settings.classes * 4 // 3, MAX_CLASSES),
            }
    elif settings.method == "l3" and settings.preset != "best":
        changes["classes"] = _PLAIN_CLASSES
    return changes


def _geometry(examples: Examples, settings: Settings) -> Geometry:
    return Geometry(examples.input.cfa, settings.patch, settings.block, examples.symmetric)


def _recipe(examples: Examples, settings: Settings) -> dict[str, Any]:
    return {"version": metadata.version("l3cam"), **settings.recipe(), "examples": examples.recipe}
