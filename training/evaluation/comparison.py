"""Cameras side by side, each with the pipelines that it needs."""

from collections.abc import Iterable, Sequence
from typing import Any

from l3.errors import L3Error, suggest
from l3.simulation import Camera, Scene
from l3.training.evaluation.baselines.tuning import BASELINES
from l3.training.evaluation.metrics import FIELD_OF_VIEW_DEG
from l3.training.evaluation.results import Results, overlap_warning
from l3.training.evaluation.runner import inputs
from l3.training.evaluation.runner.camera_setups import CameraSetup, line_up
from l3.training.evaluation.runner.experiment import Experiment, Pairing, pairings
from l3.training.evaluation.runner.options import RunOptions
from l3.training.executor import executor
from l3.training.settings import METHODS, Settings
from l3.util.files import PathLike

DEFAULT_METHODS = ("l3", "classical", "basic")


def compare(
    cameras: Iterable[Camera | PathLike],
    *,
    scenes: Iterable[Scene | PathLike] | None = None,
    luminances_cd_m2: Iterable[float] = inputs.LUMINANCES_CD_M2,
    methods: Iterable[str] = DEFAULT_METHODS,
    train_scenes: Iterable[Scene | PathLike] | None = None,
    preset: str = "balanced",
    effort: float = 1.0,
    seed: int = 0,
    repeats: int = 1,
    field_of_view_deg: float = FIELD_OF_VIEW_DEG,
    same_area: bool = False,
    reading: dict[str, Any] | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    cache: bool = True,
    progress: bool = True,
    **setup: Any,
) -> Results:
    """Score each camera with each method, on each scene at each mean luminance.

    Models are trained and baselines tuned on `train_scenes`, or on the built-in training scenes, `repeats`
    times from `seed` on, and each repeat draws new noise. S-CIELAB sees a scene as `field_of_view_deg` wide.
    With `same_area`, cameras of different pitch share a sensor area and are scored at the finest's size.
    Work runs in `workers` processes or on the cluster of a Dask `scheduler`, and is kept if `cache` is on.
    `reading` holds keywords of `load_scene`, and the rest are those of `Setup`, but a camera shortens its
    exposure before it clips unless `fixed_exposure` is given.

        results = compare(["bayer", "rgbw"], methods=["l3"], luminances_cd_m2=[2, 200])
        print(results.verdicts())
    """
    options = RunOptions(
        seed=seed,
        repeats=repeats,
        field_of_view_deg=field_of_view_deg,
        same_area=same_area,
        reading=reading,
        scheduler=scheduler,
        workers=workers,
        cache=cache,
        progress=progress,
    )
    chosen = list(dict.fromkeys(inputs.listed(methods)))
    for method in chosen or [""]:
        if method not in (*METHODS, *BASELINES):
            raise L3Error(f"unknown method {method!r}. {suggest(method, [*METHODS, *BASELINES])}")
    Settings.of("l3", preset, effort=effort, seed=seed)
    luminances = inputs.check_luminances(luminances_cd_m2)
    entrants = line_up(
        [CameraSetup.of(camera, setup) for camera in inputs.listed(cameras)], options.same_area
    )
    if not entrants:
        raise L3Error("there are no cameras. Give at least one.")
    pairs, warnings = pairings(entrants, chosen)
    tested = inputs.gather_scenes(inputs.TEST_SCENES if scenes is None else scenes, entrants, options)
    training = None if train_scenes is None else inputs.gather_scenes(train_scenes, entrants, options)
    with executor(scheduler, workers) as pool:
        experiment = Experiment(tested, luminances, options, pool)
        return train_and_score(experiment, pairs, training, warnings, preset=preset, effort=float(effort))


def train_and_score(
    experiment: Experiment,
    pairs: Sequence[Pairing],
    training: Sequence[inputs.SceneRef] | None,
    warnings: list[str],
    **settings: Any,
) -> Results:
    """Make each pair's pipeline from the `training` scenes, with `settings` for a model, and score it."""
    trained_on = ", ".join(scene.name for scene in training or []) or "the built-in training scenes"
    seen = {scene.key for scene in training or []}
    overlap = overlap_warning([scene.name for scene in experiment.scenes if scene.key in seen])
    return experiment.score(experiment.prepare(pairs, training, **settings), trained_on, warnings + overlap)
