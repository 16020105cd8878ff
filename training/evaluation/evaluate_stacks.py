"""Scores of models on stacks: each is sampled by the model's tile, rendered, and compared with itself."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from l3.cfa import CFA
from l3.errors import L3Error, about
from l3.polarisation import polarisation, polarisers
from l3.specs import Input, Output
from l3.training.data.registration import check_aligned
from l3.training.data.stack_files import as_codes, find_stacks, read_stack
from l3.training.evaluation.given_models import Named, examples_of
from l3.training.evaluation.methods.base import PictureSignals, Pipeline
from l3.training.evaluation.metrics import rmse
from l3.training.evaluation.pictures import (
    Entrant,
    Sensor,
    line_up_on_pictures,
    results_of_pictures,
    score_picture,
)
from l3.training.evaluation.report import thumbnails
from l3.training.evaluation.results import Results, overlap_warning
from l3.training.evaluation.runner.camera_setups import distinct
from l3.training.evaluation.runner.options import RunOptions
from l3.training.evaluation.scoring import Trial, Truth
from l3.util.arrays import Array
from l3.util.files import PathLike
from l3.util.progress import track

_BORDER = 10


def stack_scores(ideal: Array, image: Array, channels: Sequence[str]) -> dict[str, float]:
    """PSNR of H×W×C channels with white at 1, less a border; for polarisers, also that of the degree."""
    ideal, image = (each[_BORDER:-_BORDER, _BORDER:-_BORDER].clip(0, 1) for each in (ideal, image))
    errors = {"psnr_db": rmse(ideal, image)}
    if polarisers(channels):
        errors["degree_psnr_db"] = rmse(*(polarisation(each, channels)[..., 1] for each in (ideal, image)))
    return {name: -20 * math.log10(error) if error else math.inf for name, error in errors.items()}


def evaluate_stacks(
    named: Sequence[Named], methods: Mapping[str, Pipeline], cfa: CFA, path: PathLike, options: RunOptions
) -> Results:
    """Score named models whose output is their channels, at any noise that they were trained with.

    The other `methods` get each model's tile, levels and noise or, without models, `cfa` in 16 bits.
    """
    if options.scheduler or (options.workers or 1) > 1:
        raise L3Error(f"{path}: stacks are scored in one process. Leave out --workers and --scheduler.")
    channels = (named[0].model.input.cfa if named else cfa).channels
    for name, model, _ in named:
        if model.output.space != "camera":
            raise L3Error(
                f"{name}: gives {model.output.space}, not its channels. Train it with --target camera."
            )
        if model.input.cfa.channels != channels:
            raise L3Error(f"{name}: has other channels than {named[0][0]}. Evaluate the two apart.")
    paths = find_stacks(path, channels)
    recipes = [examples_of(model) for _, model, _ in named]
    seen = sorted({stack for recipe in recipes for stack in recipe.get("stacks", ())})
    ones = (1.0,) * len(channels)
    plain = Sensor(PictureSignals(Input(cfa, 0, 65535, ones), Output("camera", channels, ones)), 0)
    sensors = [
        Sensor(PictureSignals(each.model.input, each.model.output), recipe.get("sigma", 0))
        for each, recipe in zip(named, recipes, strict=True)
    ]
    by_name = [each._replace(label=each.label or each.name) for each in named]
    entrants, scored = line_up_on_pictures(by_name, sensors, methods, plain), {}
    scenes = distinct(stack.name if stack.is_dir() else stack.stem for stack in paths)
    for scene, stack in track(list(zip(scenes, paths, strict=True)), "Scoring", show=options.progress):
        with about(stack):
            stored = read_stack(stack, channels)
            check_aligned(stored[0].clip(0), channels)
            scored[scene] = [_score(entrant, stored, options) for entrant in entrants]
    warnings = overlap_warning([stack.name for stack in paths if stack.name in seen])
    return results_of_pictures(
        entrants, scored, ", ".join(seen) or "data other than stacks", warnings, options
    )


def _score(entrant: Entrant, stored: Any, options: RunOptions) -> bytes:
    (input, output), sigma = entrant.sensor
    codes = as_codes(stored[0], stored[1], input.black_level, input.white_level)
    ideal = (codes.astype(np.float32) - input.black_level) / input.span
    ideal *= np.divide(output.white, input.neutral, dtype=np.float32)
    mosaic = input.cfa.sample(codes)
    if sigma:
        mosaic = np.rint(np.random.default_rng(options.seed).normal(mosaic, sigma)).clip(0, input.white_level)
    white = np.array(output.white, np.float32)
    trial = Trial(Truth(ideal, white, output), field_of_view_deg=options.field_of_view_deg)

    def more(image: Array) -> dict[str, float]:
        return stack_scores(ideal / white, image / white, output.channels)

    return score_picture(entrant, mosaic, trial, thumbnails.busiest(trial.view(ideal)), more)
