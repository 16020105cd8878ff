"""Scores of demosaicking models on photographs, by the protocol of the literature."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from l3.cfa import CFA
from l3.errors import L3Error
from l3.io.image_files import list_photos, read_photo
from l3.specs import Input, Output
from l3.training.data.photographs import primary_mixes
from l3.training.evaluation.given_models import Named, examples_of, trained_on
from l3.training.evaluation.methods.base import PictureSignals, Pipeline
from l3.training.evaluation.pictures import (
    Entrant,
    Sensor,
    line_up_on_pictures,
    results_of_pictures,
    score_picture,
)
from l3.training.evaluation.report import thumbnails
from l3.training.evaluation.results import Results
from l3.training.evaluation.runner.cache import Cache, code_digest, digest
from l3.training.evaluation.runner.camera_setups import distinct
from l3.training.evaluation.runner.inputs import MAX_PIXELS, MIN_SIDE
from l3.training.evaluation.runner.jobs import Job, run_jobs
from l3.training.evaluation.runner.options import RunOptions
from l3.training.evaluation.scoring import Trial, Truth
from l3.training.executor import check_visible, executor
from l3.util.files import PathLike

_SRGB = Output("srgb", ("R", "G", "B"), (1.0, 1.0, 1.0))


def evaluate_photographs(
    named: Sequence[Named], methods: Mapping[str, Pipeline], cfa: CFA, folder: PathLike, options: RunOptions
) -> Results:
    """Mosaic each photograph of a folder, add the noise that a model was trained for, and score the model.

    The other `methods` get each model's tile and noise or, without models, `cfa` and none.
    """
    for name, model, _ in named:
        if model.output.space != "srgb" or model.input.white_level != 255:
            if examples_of(model).get("linear"):
                raise L3Error(
                    f"{name}: takes linear light, and --images scores sRGB mosaics. Score it with --camera."
                )
            flag = "--stacks" if "stacks" in examples_of(model) else "--scenes"
            raise L3Error(f"{name}: was not trained with --images. Score it with {flag}.")
    paths = [path.absolute() for path in list_photos(folder)]
    plain = PictureSignals(Input(cfa, 0, 255, (1.0,) * len(cfa.channels)), _SRGB)
    sensors = [
        Sensor(PictureSignals(each.model.input, each.model.output), 255 * each.model.noise.read)
        for each in named
    ]
    entrants = line_up_on_pictures(named, sensors, methods, Sensor(plain, 0))
    jobs, keys = [], []
    for path in paths:
        try:
            photo = digest(path.read_bytes(), options.seed)
        except OSError as error:
            raise L3Error(f"{path}: cannot be read ({error.strerror}). Check its permissions.") from None
        shared = code_digest(), photo, options.field_of_view_deg
        keys.append(
            [f"scores/{digest(shared, repr(each.sensor), each.pipeline.key)}.json" for each in entrants]
        )
        work = partial(_score_photograph, path, options.field_of_view_deg, int(photo[:15], 16))
        for here in False, True:
            own = zip(keys[-1], entrants, strict=True)
            jobs.append(Job(work, {key: each for key, each in own if each.pipeline.travels != here}, here))
    with executor(options.scheduler, options.workers) as pool:
        check_visible(pool, paths)
        done = run_jobs(jobs, pool, Cache(options.cache), "Scoring", options.progress)
    scored = {
        scene: [done[key] for key in own]
        for scene, own in zip(distinct(path.stem for path in paths), keys, strict=True)
    }
    return results_of_pictures(entrants, scored, trained_on(named), [], options)


def _score_photograph(
    path: Path, field_of_view_deg: float, seed: int, entrants: list[Entrant]
) -> list[bytes]:
    photo, results = read_photo(path), []
    if min(photo.shape[:2]) < MIN_SIDE or photo.size > 3 * MAX_PIXELS:
        limits = f"{MIN_SIDE} pixels a side to {MAX_PIXELS // 10**6} megapixels"
        raise L3Error(f"{path}: is {photo.shape[1]}×{photo.shape[0]}. Use photographs from {limits}.")
    window = thumbnails.busiest(photo)
    for entrant in entrants:
        (input, output), sigma = entrant.sensor
        codes = 255 * input.cfa.sample(photo @ primary_mixes(input.cfa.channels).T)
        codes = np.rint(codes + np.random.default_rng(seed).normal(0, sigma, codes.shape))
        trial = Trial(Truth(photo, np.ones(3), output), field_of_view_deg=field_of_view_deg)
        results.append(score_picture(entrant, codes, trial, window))
    return results
