"""Cameras side by side, each with the pipelines that it needs."""

from collections.abc import Iterable, Sequence
from typing import Any

from l3.errors import L3Error
from l3.simulation import Camera, Motion, Scene
from l3.training.evaluation.methods.catalogue import Methods, resolve
from l3.training.evaluation.metrics import FIELD_OF_VIEW_DEG
from l3.training.evaluation.results import Results, overlap_warning
from l3.training.evaluation.runner import inputs
from l3.training.evaluation.runner.camera_setups import find_camera, under_lights
from l3.training.evaluation.runner.experiment import Experiment, pairings
from l3.training.evaluation.runner.options import RunOptions
from l3.training.evaluation.runner.tolerance import Tolerance
from l3.training.executor import executor
from l3.training.settings import Settings
from l3.util.files import PathLike

DEFAULT_METHODS = ("l3", "classical", "basic")


def compare(
    cameras: Iterable[Camera | PathLike],
    *,
    scenes: Iterable[Scene | PathLike] | None = None,
    luminances_cd_m2: Iterable[float] = inputs.LUMINANCES_CD_M2,
    methods: Methods = DEFAULT_METHODS,
    train_scenes: Iterable[Scene | PathLike] | None = None,
    preset: str = "balanced",
    effort: float = 1.0,
    seed: int = 0,
    repeats: int = 1,
    field_of_view_deg: float = FIELD_OF_VIEW_DEG,
    same_area: bool = False,
    frames: int = 1,
    motion: Motion | Sequence[float] | None = None,
    reference: Camera | PathLike | None = None,
    rank_by: str | None = None,
    tolerance: float | Sequence[float] | None = None,
    reading: dict[str, Any] | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    cache: bool = True,
    progress: bool = True,
    **setup: Any,
) -> Results:
    """Score each camera with each method, on each scene at each mean luminance.

    A method is one of ours by name, a model or `auto`, an ONNX file, a torch module from N×1×H×W mosaics to
    N×O×H×W images, or a `function(raw, setup)` that gives H×W×O as the ideal is. A dictionary names them. One
    that fails is named in the results' `errors`, and the rest are scored.

    Differences are also given against the `reference` camera. `rank_by` chooses the score. `tolerance` is a
    shift of the curves in nm, or that and a crosstalk, with which the finished pipelines are scored again.
    `illuminant` may be a list.

    With several `frames`, each shot is a sequence in that `motion`, and its last frame is scored. Temporal
    filters see all the frames, and so does a function with a parameter `earlier`, as a list of `Raw`.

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
        frames=frames,
        motion=None if motion is None else Motion.of(motion),
        rank_by=rank_by,
        tolerance=Tolerance.of(tolerance),
        reading=reading,
        scheduler=scheduler,
        workers=workers,
        cache=cache,
        progress=progress,
    )
    if not (chosen := resolve(methods)):
        raise L3Error("there are no methods. Give at least one, or leave them out for the default ones.")
    Settings.of("l3", preset, effort=effort, seed=seed)
    luminances = inputs.check_luminances(luminances_cd_m2)
    sources: list[Camera | PathLike] = inputs.listed(cameras)
    entrants = under_lights(sources, setup, options.same_area)
    if reference is not None and find_camera(reference, entrants) is None:
        entrants = under_lights([*sources, reference], setup, options.same_area)
    reference_name = None if reference is None else find_camera(reference, entrants)
    pairs, warnings = pairings(entrants, chosen)
    tested = inputs.gather_scenes(inputs.TEST_SCENES if scenes is None else scenes, entrants, options)
    training = None if train_scenes is None else inputs.gather_scenes(train_scenes, entrants, options)
    with executor(scheduler, workers) as pool:
        experiment = Experiment(tested, luminances, options, pool, reference_name)
        return train_and_score(experiment, pairs, training, warnings, preset=preset, effort=float(effort))


def train_and_score(
    experiment: Experiment,
    pairs: Sequence[tuple[Any, ...]],
    training: Sequence[inputs.SceneRef] | None,
    warnings: list[str],
    **settings: Any,
) -> Results:
    """Make each `Pairing`'s pipeline from the `training` scenes, with a model's `settings`, and score it."""
    trained_on = ", ".join(scene.name for scene in training or []) or "the built-in training scenes"
    seen = {scene.key for scene in training or []}
    overlap = overlap_warning([scene.name for scene in experiment.scenes if scene.key in seen])
    return experiment.score(experiment.prepare(pairs, training, **settings), trained_on, warnings + overlap)
