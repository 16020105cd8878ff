"""A search from end to end: screen many arrays in closed form, then train and rank the best."""

import json
import math
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from l3.errors import L3Error
from l3.simulation import Camera, Scene, load_camera
from l3.training.design.constraints import Constraints
from l3.training.design.cross_spectra import gather
from l3.training.design.evolution import search
from l3.training.design.results import Design, Entrant
from l3.training.design.screening import Screen, Screens
from l3.training.design.space import Candidate, Space, finished
from l3.training.evaluation.comparison import train_and_score
from l3.training.evaluation.metrics import FIELD_OF_VIEW_DEG
from l3.training.evaluation.runner import inputs
from l3.training.evaluation.runner.cache import Cache, code_digest, digest
from l3.training.evaluation.runner.camera_setups import CameraSetup, distinct, each_light, under_lights
from l3.training.evaluation.runner.experiment import Experiment
from l3.training.evaluation.runner.options import RunOptions
from l3.training.executor import executor
from l3.training.settings import Settings
from l3.util.files import PathLike
from l3.util.progress import track

CANDIDATES = 2000
FINALISTS = 7
MAX_CANDIDATES, MAX_FINALISTS = 1_000_000, 1000
_ALIKE_NM, _ALIKE_STARTS_NM = 25, 90  # descent brings near starts to one end, so those lie further apart
_Sources = Sequence[Scene | PathLike | None]  # None is the built-in training set


def design(
    camera: Camera | PathLike,
    constraints: Constraints | None = None,
    *,
    scenes: Iterable[Scene | PathLike] | None = None,
    train_scenes: Iterable[Scene | PathLike] | None = None,
    luminances_cd_m2: Iterable[float] = inputs.LUMINANCES_CD_M2,
    candidates: int = CANDIDATES,
    finalists: int = FINALISTS,
    against: Iterable[Camera | PathLike] = (),
    train: bool = True,
    method: str = "l3",
    preset: str = "balanced",
    effort: float = 1.0,
    seed: int = 0,
    repeats: int = 1,
    field_of_view_deg: float = FIELD_OF_VIEW_DEG,
    reading: dict[str, Any] | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    cache: bool = True,
    progress: bool = True,
    **setup: Any,
) -> Design:
    """Find the array for `camera`'s lens and sensor with the least mean error over the luminances.

    Up to `candidates` arrays are screened on `train_scenes`. Unless `train` is off, the `finalists`, the
    camera itself and those of `against` are then trained on the same scenes and ranked on `scenes` as
    by `compare`, whose keywords the rest are. Free-form finalists first learn their curves and layouts by
    gradient, for a time that follows `effort`. With `cache`, a search that was interrupted resumes.

        found = design("bayer", Constraints(tile=(4, 4), palette=["R", "G", "B", "W"]))
        found.best.save("best.toml")
    """
    for name, count, most in (
        ("candidates", candidates, MAX_CANDIDATES),
        ("finalists", finalists, MAX_FINALISTS),
    ):
        if not 1 <= count <= most:
            raise L3Error(f"there cannot be {count} {name}. Give 1 to {most:,}.")
    Settings.of(method, preset, effort=effort, seed=seed)
    options = RunOptions(
        seed=seed,
        repeats=repeats,
        field_of_view_deg=field_of_view_deg,
        reading=reading,
        scheduler=scheduler,
        workers=workers,
        cache=cache,
        progress=progress,
    )
    luminances = inputs.check_luminances(luminances_cd_m2)
    constraints = constraints or Constraints()
    space = Space(load_camera(camera).binned(), constraints)
    if (side := space.start.sensor.microlens_px) > 1:
        raise L3Error(
            f"{space.start.name}: has {side}×{side} pixels under one microlens, which must share a filter. "
            f"Search for a tile of its groups by setting binning = {side}."
        )
    if str(setup.get("target")).strip().lower() == "camera":
        raise L3Error("the target `camera` changes with every design. Give the curves to aim for in a file.")
    others: list[Camera | PathLike] = inputs.listed(against)
    rivals = [space.start, *map(load_camera, others)]
    if len(rivals) > 1 and not train:
        raise L3Error("other cameras are ranked by their trained tables. Leave out --against or --no-train.")
    if repeats > 1 and not train:
        raise L3Error("screening draws nothing that could be repeated. Leave out --repeats or --no-train.")
    if constraints.free_form and space.start.sensor.is_hdr:
        raise L3Error(f"{space.start.name}: merges or compands its reads. Learn free filters on one read.")
    palettes = [CameraSetup.of(space.basis.camera(space.start), own) for own in each_light(setup)]
    probes = [*under_lights(rivals, setup), *palettes]

    with executor(scheduler, workers) as pool:
        tested = inputs.gather_scenes(inputs.TEST_SCENES if scenes is None else scenes, probes, options)
        training = None if train_scenes is None else inputs.gather_scenes(train_scenes, probes, options)
        shared = [scene.name for scene in training or [] if scene.key in {other.key for other in tested}]
        if shared and train:
            raise L3Error(
                f"{shared[0]}: is both searched and ranked on. Keep --scenes out of --train-scenes."
            )
        experiment = Experiment(tested, luminances, options, pool)
        experiment.check_visible(training or [])
        sources = [None] if training is None else [scene.source for scene in training]
        screen = Screens([_screen(experiment, space, palette, sources) for palette in palettes])
        journal = Cache().path(f"designs/{digest(screen.digest(), code_digest())}.jsonl")
        scored = search(
            screen, pool, candidates, seed=seed, journal=journal if cache else None, progress=progress
        )
        chosen = _shortlist(scored, _ALIKE_STARTS_NM if constraints.free_form else _ALIKE_NM)[:finalists]
        start = space.starting_candidate()
        proposed = [space.tiled(each.sites, space.filters(each)) for each in chosen if each != start]
        if constraints.free_form:
            own = space.own_start()
            starts = proposed if own is None else [own, *proposed]
            proposed = _learned(experiment, space, palettes, sources, starts[:finalists], float(effort))
        entrants, results = _entrants(screen, proposed, rivals), None
        if train:
            pairs = [(each, method) for each in under_lights([entrant.camera for entrant in entrants], setup)]
            results = train_and_score(experiment, pairs, training, [], preset=preset, effort=float(effort))
    return Design(tuple(luminances), screen.score_name, np.array(list(scored.values())), entrants, results)


def _screen(experiment: Experiment, space: Space, palette: CameraSetup, sources: _Sources) -> Screen:
    """Each worker opens its own scenes, and sends back sums."""
    options = experiment.options
    work = partial(gather, palette.setup.camera, palette.training_options, options.reading or {})
    parts = track(experiment.pool.map(work, sources), "Measuring scenes", len(sources), show=options.progress)
    view = experiment.samples_per_degree(palette)
    return Screen(
        space, sum(parts, next(parts)), experiment.luminances_cd_m2, palette.options, samples_per_degree=view
    )


def _shortlist(scored: dict[Candidate, list[float]], alike_nm: float) -> list[Candidate]:
    """The best of each mix of filters goes before any runner-up."""
    firsts: dict[object, Candidate] = {}
    for candidate in scored:
        bands = tuple(np.rint(np.ravel(candidate.bands) / alike_nm))
        firsts.setdefault((tuple(sorted(candidate.sites)), bands), candidate)
    return list(dict.fromkeys([*firsts.values(), *scored]))


def _learned(
    experiment: Experiment,
    space: Space,
    palettes: Sequence[CameraSetup],
    sources: _Sources,
    starts: Sequence[Camera],
    effort: float,
) -> list[Camera]:
    """Where descent leads from each start. Each is cached as it ends."""
    from l3.training.design.free_form import CROPS, STEPS, Crops, Learning, cut_crops

    options, setup, pool = experiment.options, palettes[0].setup, experiment.pool
    jobs = [(light, own.training_options, source) for light, own in enumerate(palettes) for source in sources]
    work = partial(cut_crops, space, options.reading or {}, math.ceil(CROPS / len(jobs)))
    crops = Crops.joined(list(track(pool.map(work, jobs), "Cutting crops", len(jobs), show=options.progress)))
    steps = math.ceil(STEPS * effort)
    learning = Learning(
        space, crops, setup.output, experiment.luminances_cd_m2, setup.fixed_exposure, steps, options.seed
    )
    cache, shared = Cache(options.cache), learning.digest()
    keys = [f"designs/{digest(shared, start.fingerprint(), code_digest())}.json" for start in starts]
    known = {key: cache.get(key) for key in keys}
    missing = {key: start for key, start in zip(keys, starts, strict=True) if known[key] is None}
    ended = track(
        pool.map(learning.learn, missing.values()), "Learning filters", len(missing), show=options.progress
    )
    for key, camera in zip(missing, ended, strict=True):
        known[key] = content = json.dumps(camera.to_dict()).encode()
        cache.put(key, content)
    return [load_camera(json.loads(known[key] or "")) for key in keys]


def _entrants(screen: Screens, proposed: Sequence[Camera], rivals: Sequence[Camera]) -> list[Entrant]:
    """The finalists, then the other cameras."""
    cameras = [*(finished(each, f"design-{number}") for number, each in enumerate(proposed, 1)), *rivals]
    names, start = distinct(camera.name for camera in cameras), len(proposed)
    allowed = start + (screen.space.starting_candidate() is not None)
    return [
        # The others may have another lens or sensor.
        Entrant(
            own.replace(name=name),
            place < allowed,
            screen.camera_score(own) if place <= start else None,
            place < start,
        )
        for place, (own, name) in enumerate(zip(cameras, names, strict=True))
    ]
