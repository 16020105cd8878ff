"""Scores of models that exist already."""

from collections.abc import Iterable, Sequence
from typing import Any

from l3.errors import L3Error, about
from l3.models.base import Model
from l3.simulation import Camera, Motion, Scene, load_camera
from l3.training.evaluation.evaluate_photographs import evaluate_photographs
from l3.training.evaluation.evaluate_stacks import evaluate_stacks
from l3.training.evaluation.given_models import (
    Named,
    examples_of,
    labels,
    open_entrants,
    trained_on,
    training_scenes_of,
)
from l3.training.evaluation.methods.base import Pipeline
from l3.training.evaluation.methods.catalogue import Methods
from l3.training.evaluation.methods.ready import ModelPipeline
from l3.training.evaluation.metrics import FIELD_OF_VIEW_DEG
from l3.training.evaluation.results import Results, overlap_warning
from l3.training.evaluation.runner import inputs
from l3.training.evaluation.runner.camera_setups import (
    CameraSetup,
    each_light,
    find_camera,
    line_up,
    with_lights,
)
from l3.training.evaluation.runner.experiment import Experiment, Pairing, pairings
from l3.training.evaluation.runner.options import RunOptions
from l3.training.evaluation.runner.tolerance import Tolerance
from l3.training.executor import executor
from l3.util.files import PathLike
from l3.util.notes import collected

_SETUP_KEYS = ("illuminant", "target", "target_illuminant", "target_f_number", "extend")
_PLAIN_CAMERA = "bayer"  # for methods that bring none


def evaluate(
    models: Methods = (),
    *,
    methods: Methods = (),
    scenes: Iterable[Scene | PathLike] | None = None,
    images: PathLike | None = None,
    stacks: PathLike | None = None,
    luminances_cd_m2: Iterable[float] | None = None,
    camera: Camera | PathLike | None = None,
    baselines: Methods = (),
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
    """Score models on `scenes`, each through the camera in its recipe, with any `baselines` beside them.

    A model's result is what `l3 render` delivers. `methods` are those of `compare` that need no training, and
    may also stand among the models. They are tried on the models' cameras, or else on `camera` or `bayer`.

    `camera` and the keywords of `Setup` replace those of the recipe. Models that were trained on
    photographs are scored on the folder `images` instead, at the noise that they were trained for.
    Those that give their own channels can be scored on `stacks`, full-resolution pictures of each channel.
    The other keywords are those of `compare`; `repeats` draws new noise and tunes the baselines again.

        evaluate(["rgbw"], baselines=["basic"], luminances_cd_m2=[20]).save("report")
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
    named, rivals = open_entrants(models, methods, baselines)
    if images is not None and stacks is not None:
        raise L3Error("photographs and stacks are scored apart. Give --images or --stacks, not both.")
    for pictures, score in (images, evaluate_photographs), (stacks, evaluate_stacks):
        if pictures is not None:
            ready = {name: own for name, own in rivals.items() if isinstance(own, Pipeline)}
            simulated = (
                scenes is not None or luminances_cd_m2 is not None or reading or setup or (camera and named)
            )
            if (
                simulated
                or same_area
                or reference
                or options.tolerance
                or len(ready) < len(rivals)
                or repeats > 1
                or frames != 1
            ):
                raise L3Error(
                    f"{pictures}: its pictures are scored as they are. "
                    "Leave out scenes, luminances, cameras, lights, baselines, tolerances, frames "
                    "and repeats."
                )
            return score(named, ready, load_camera(camera or _PLAIN_CAMERA).binned().cfa, pictures, options)

    luminances = inputs.check_luminances(
        inputs.LUMINANCES_CD_M2 if luminances_cd_m2 is None else luminances_cd_m2
    )
    cameras, pairs = _models_on_cameras(named, list(rivals), camera, setup, options.same_area)
    if len({own.setup.output.space in ("xyz", "linear-srgb") for own in cameras}) > 1:
        raise L3Error("some of the models give colour and some do not. Evaluate the two kinds apart.")
    reference_name = None if reference is None else find_camera(reference, cameras)
    if reference is not None and reference_name is None:
        names = ", ".join(dict.fromkeys(own.name for own in cameras))
        raise L3Error(f"the reference is none of the models' cameras. Choose from: {names}.")
    others, warnings = pairings(cameras, rivals)
    pairs = sorted(pairs + others, key=lambda pair: cameras.index(pair.camera))
    tested = inputs.gather_scenes(inputs.TEST_SCENES if scenes is None else scenes, cameras, options)
    seen = {scene for each in named for scene in training_scenes_of(each.model)}
    warnings += overlap_warning([scene.name for scene in tested if scene.name in seen])
    with executor(scheduler, workers) as pool:
        experiment = Experiment(tested, luminances, options, pool, reference_name)
        return experiment.score(experiment.prepare(pairs), trained_on(named), warnings)


def _models_on_cameras(
    named: Sequence[Named],
    taken: list[str],
    camera: Camera | PathLike | None,
    setup: dict[str, Any],
    same_area: bool,
) -> tuple[list[CameraSetup], list[Pairing]]:
    """The distinct cameras under each light, and each model on its own. `taken` names other methods."""
    lights, line_ups = each_light(setup), []
    found = [[_camera_of(name, model, camera, light) for name, model, _ in named] for light in lights]
    keys = [own.key for own in found[0]]
    distinct = list(dict.fromkeys(keys))
    for light, own in zip(lights, found, strict=True):
        cameras = [own[keys.index(key)] for key in distinct] or [
            CameraSetup.of(camera or _PLAIN_CAMERA, light)
        ]
        line_ups.append(line_up(cameras, same_area))
    cameras, pairs = with_lights(line_ups), []
    for (name, model, _), key, label in zip(named, keys, labels(named, keys, taken), strict=True):
        pipeline = ModelPipeline.of(model)
        for each in cameras[distinct.index(key) :: len(distinct)]:
            with about(name), collected():
                pipeline.check(each.setup)
            pairs.append(Pairing(each, label, pipeline, name))
    return cameras, pairs


def _camera_of(
    name: str, model: Model, camera: Camera | PathLike | None, setup: dict[str, Any]
) -> CameraSetup:
    """The simulation that a model was trained for."""
    recipe = examples_of(model)
    with about(name):
        if model.output.space == "srgb":
            raise L3Error(
                "gives finished photographs, not a simulated camera's image. Score it with --images."
            )
        if camera is None and "stacks" in recipe:
            raise L3Error("was trained on pictures of each channel. Score it with --stacks.")
        if camera is None and not isinstance(recipe.get("camera"), dict):
            raise L3Error("was not trained on a simulated camera. Give one like its own with --camera.")
        simulated = load_camera(camera or recipe["camera"])
        try:
            found = CameraSetup.of(
                simulated, {key: recipe[key] for key in _SETUP_KEYS if key in recipe} | setup
            )
        except L3Error as error:
            hint = "The light and the target come from the model, unless --illuminant or --target gives them."
            raise L3Error(f"{error} {hint}") from None
        if model.input.cfa.origin_of(cfa := found.setup.input.cfa) is None:
            raise L3Error(f"is for {model.input.cfa}, but {found.name} is {cfa}. Use the model's own camera.")
    return found
