"""Trains a table: its colour matrices, its gate, its filters and its smoothing, in that order."""

import math
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from l3.models.table_model import TableModel
from l3.table.table import Gate, Table
from l3.training.data.dataset import Examples
from l3.training.settings import Settings
from l3.training.table import thesis_classifier, wiener
from l3.training.table.colour_matrices import fit_colour_matrices, plan_contexts
from l3.training.table.patches import PatchSource, render_crops
from l3.training.table.sizing import geometry_of

_PATCHES = {"fast": 1_500_000, "balanced": 4_000_000, "best": 12_000_000}
_PILOT_SHARE = 0.1
_FULL_SURVEY_EFFORT, _LEAST_SURVEY = 0.1, 1 / 16  # a quick trial also looks at fewer colours and contrasts
_NEARBY_BANDS = 2
_VALIDATION_CROPS, _VALIDATION_SIDE = 160, 32


def train_table(examples: Examples, settings: Settings, recipe: dict[str, Any], pool: Executor) -> TableModel:
    rng = np.random.default_rng(settings.seed)
    geometry, contexts = geometry_of(examples, settings), plan_contexts(examples)
    affine = settings.affine or examples.tone_curve
    surveyed = float(np.clip(settings.effort / _FULL_SURVEY_EFFORT, _LEAST_SURVEY, 1))
    matrices = fit_colour_matrices(
        examples, geometry, contexts, rng, affine=affine, smoothed=settings.smooth, share=surveyed
    )
    source = PatchSource(examples, geometry, contexts, matrices, settings.smooth)
    count = math.ceil(_PATCHES[settings.preset] * settings.effort * source.phase_classes**0.5)
    # A learned class means the same in the next band, unless a tone curve bends there.
    nearby_bands = _NEARBY_BANDS if settings.method == "l3" and not affine else 0

    def fit(gate: Gate, share: float, pilot: Table | None = None) -> Table:
        seed, show = [settings.seed, gate.classes], settings.progress and share > _PILOT_SHARE
        patches = math.ceil(count * share)
        sums = wiener.accumulate(source, gate, patches, seed, pilot=pilot, pool=pool, progress=show)
        return wiener.solve(source, gate, sums, nearby_bands)

    if settings.method == "global":
        table = fit(wiener.no_gate(source), 0.25)
    elif settings.method == "thesis":
        gate = thesis_classifier.cluster(source, settings.flat_share, settings.tree_height, rng, surveyed)
        table = fit(gate, 0.5)
    else:
        from l3.training.table.gate import learn_gate

        pilot = fit(wiener.no_gate(source), _PILOT_SHARE)
        table = fit(learn_gate(source, settings, rng), 1, pilot)
    if settings.smooth:
        from l3.training.table.smoothing import learn_smoothing

        table = replace(table, smoothing=learn_smoothing(table, examples, settings, rng))

    return TableModel(
        input=examples.input,
        output=examples.output,
        noise=examples.noise,
        method=settings.method,
        recipe=recipe,
        validation={"mse": _held_out_mse(table, examples)},
        table=table,
    )


def _held_out_mse(table: Table, examples: Examples) -> float:
    """On the same crops for every seed and setting, so that tables can be compared."""
    rng = np.random.default_rng(0)
    images, batch = render_crops(table, examples, rng, _VALIDATION_CROPS, _VALIDATION_SIDE, held_out=True)
    return float(np.mean(np.square(images - batch.ideals)))
