"""What the commands share: making pipelines, and trying each on every scene at every luminance."""

import json
import math
import statistics
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import asdict, dataclass
from functools import cached_property, partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from l3.errors import L3Error
from l3.simulation import Scene
from l3.simulation.shots import check_sequence
from l3.specs import Output
from l3.training.evaluation.methods.base import Condition, Lesson, Method, Pipeline
from l3.training.evaluation.methods.catalogue import BUILT_IN
from l3.training.evaluation.results import Results
from l3.training.evaluation.runner import tasks
from l3.training.evaluation.runner.cache import Cache, code_digest, digest
from l3.training.evaluation.runner.camera_setups import CameraSetup, area_warning
from l3.training.evaluation.runner.inputs import MAX_PIXELS, MIN_SIDE, SceneRef
from l3.training.evaluation.runner.jobs import Job, run_jobs
from l3.training.evaluation.runner.options import RunOptions
from l3.training.evaluation.runner.tolerance import SPECIMENS
from l3.training.evaluation.scores import ERROR_PARTS, Row, ranking_score
from l3.training.evaluation.scoring import Trial, Truth, xyz_matrix
from l3.training.evaluation.trade_offs import STOPS_MEASURED
from l3.training.executor import check_visible
from l3.util.notes import collected

_CURVE_NM = np.arange(350, 1101, 5)


@dataclass(frozen=True, eq=False)
class Entry:
    """A camera with a method, and its pipeline for each luminance and repeat."""

    camera: CameraSetup
    method: str
    pipelines: dict[Condition, Pipeline]
    model_file: bytes | None
    facts: dict[str, Any]


class Pairing(NamedTuple):
    """A camera with a method, which is the built-in one of that `name` unless it is given.

    `model` is what a model that exists already was called.
    """

    camera: CameraSetup
    name: str
    method: Method | None = None
    model: str | None = None


def pairings(
    cameras: Sequence[CameraSetup], methods: Mapping[str, Method]
) -> tuple[list[Pairing], list[str]]:
    """Each camera with each method that can serve it, and a note for each that cannot."""
    pairs, notes = [], []
    for camera, (name, method) in product(cameras, methods.items()):
        try:
            with collected():
                method.check(camera.setup)
            pairs.append(Pairing(camera, name, method))
        except L3Error as error:
            notes.append(f"{name} on {camera.name}: {error}")
    notes = list(dict.fromkeys(notes))
    if len({pair.name for pair in pairs}) < len(methods):
        raise L3Error(" ".join(notes))
    return pairs, [f"Left out {note}" for note in notes]


@dataclass(frozen=True)
class Experiment:
    """The test conditions, and where the work runs. Others are set against the camera `reference`."""

    scenes: Sequence[SceneRef]
    luminances_cd_m2: Sequence[float]
    options: RunOptions
    pool: Executor
    reference: str | None = None

    def __post_init__(self) -> None:
        for scene in self.scenes:
            if np.prod(scene.size) > MAX_PIXELS:
                raise L3Error(f"{scene.name}: has over {MAX_PIXELS // 10**6} megapixels. Score a crop of it.")
        self.check_visible(self.scenes)

    def conditions(self, camera: CameraSetup) -> list[Condition]:
        """The reference is also shot in more and in less light, to give differences in stops."""
        factors = (
            (1, *2.0 ** np.array([-STOPS_MEASURED, STOPS_MEASURED]))
            if camera.name == self.reference
            else (1,)
        )
        luminances = dict.fromkeys(float(factor * own) for factor in factors for own in self.luminances_cd_m2)
        return list(product(luminances, range(self.options.repeats)))

    def samples_per_degree(self, camera: CameraSetup) -> float:
        """Of the camera's pixels, as a viewer sees the scenes."""
        widths = (scene.frame_size(camera)[1] for scene in self.scenes)
        return statistics.geometric_mean(widths) / self.options.field_of_view_deg

    def check_visible(self, scenes: Sequence[SceneRef]) -> None:
        """Refuse scenes that the workers cannot open."""
        sources = [scene.source for scene in scenes if not isinstance(scene.source, Scene)]
        check_visible(self.pool, [source for source in sources if Path(source).is_absolute()])

    def run(self, jobs: Sequence[Job], label: str) -> dict[str, bytes]:
        """The jobs' results by key, from the cache or from the workers."""
        return run_jobs(jobs, self.pool, self._cache, label, self.options.progress)

    def prepare(
        self, pairs: Sequence[tuple[Any, ...]], training: Sequence[SceneRef] | None = None, **settings: Any
    ) -> list[Entry]:
        """Train each `Pairing`'s model with `settings`, or tune it at every luminance, once a repeat."""
        self.check_visible(training or [])
        taught, jobs = [], []
        for pair in (Pairing(*pair) for pair in pairs):
            camera, method = pair.camera, pair.method or BUILT_IN[pair.name]
            largest = max(math.prod(scene.frame_size(camera)) for scene in self.scenes)
            check_sequence(camera.setup, self.options.frames, largest)
            _check_score(self.options.rank_by, camera.setup.output)
            seeds = {own: self._training_seed(camera, own[1]) for own in self.conditions(camera)}
            lesson = Lesson(camera, training, settings, seeds, self.samples_per_degree(camera))
            taught.append((pair, method, lesson))
            jobs.append(method.jobs(lesson))
        # A method with few jobs has long ones, which should start first.
        made = self.run([job for own in sorted(jobs, key=len) for job in own], "Training and tuning")
        return [
            Entry(
                pair.camera,
                pair.name,
                {condition: method.pipeline(lesson, condition, made) for condition in lesson.seeds},
                method.model_file(lesson, made),
                {"model": pair.model} if pair.model else {},
            )
            for pair, method, lesson in taught
        ]

    def score(self, entries: Sequence[Entry], trained_on: str, warnings: list[str]) -> Results:
        """Try every entry on the scenes and, if it gives colour, on the charts."""
        options, cameras = self.options, list(dict.fromkeys(entry.camera for entry in entries))
        done = self.run([job for camera in cameras for job in self._scoring(camera, entries)], "Scoring")
        results = Results(
            trained_on=trained_on,
            field_of_view_deg=options.field_of_view_deg,
            repeats=options.repeats,
            frames=options.frames,
            rank_by=options.rank_by,
            reference=self.reference,
            tolerance=asdict(options.tolerance) if options.tolerance else None,
            warnings=warnings + area_warning(cameras),
        )
        # An entrant that fails under one light is left out under all.
        for name, method in dict.fromkeys((entry.camera.name, entry.method) for entry in entries):
            own = [entry for entry in entries if (entry.camera.name, entry.method) == (name, method)]
            self._report(own, done, results)
        results.settle([_describe_camera(camera) for camera in cameras])
        return results

    def _scoring(self, camera: CameraSetup, entries: Sequence[Entry]) -> Iterator[Job]:
        for here in False, True:
            own = [entry for entry in entries if entry.camera is camera]
            own = [entry for entry in own if next(iter(entry.pipelines.values())).travels != here]
            for scene in self.scenes:
                yield Job(
                    partial(tasks.score_scene, camera, scene, self.options), self._attempts(own, scene), here
                )
            if xyz_matrix(camera.setup.output) is not None:
                yield Job(
                    partial(tasks.measure_charts, camera, self.options), self._attempts(own, None), here
                )

    def _report(self, entries: Sequence[Entry], done: dict[str, bytes], results: Results) -> None:
        """Add the rows of one camera and method, which has an entry for each light."""
        who, rows, charts = f"{entries[0].method} on {entries[0].camera.name}", [], []
        for entry in entries:
            names = entry.camera.names | {"method": entry.method}
            shots: dict[tuple[float, str], dict[int | None, list[Row]]] = defaultdict(
                lambda: defaultdict(list)
            )
            for scene in self.scenes:
                for key, attempt in self._attempts([entry], scene).items():
                    found = json.loads(done[key])
                    if "error" in found:
                        where = f"{scene.name} at {attempt.luminance_cd_m2:g} cd/m²"
                        results.errors.append(f"{who} failed on {where}: {found['error']}")
                        return
                    shots[attempt.luminance_cd_m2, scene.name][attempt.specimen].append(found)
            for (luminance, name), own in sorted(shots.items(), key=lambda item: item[0][0]):
                rows.append((names | entry.facts | {"scene": name, "luminance": luminance}, own))
            for key, attempt in self._attempts([entry], None).items():
                if key in done:
                    charts.append(names | {"luminance": attempt.luminance_cd_m2} | json.loads(done[key]))
        results.pipelines.append(_describe_entries(entries, self.luminances_cd_m2))
        for entry in entries:
            results.add_model(entry.camera.names | {"method": entry.method}, entry.model_file)
        for row, own in rows:
            if row["luminance"] in self.luminances_cd_m2:
                results.add_row(row, own.pop(None), list(own.values()))
            else:
                results.add_reference_row(row, own[None])
        for error in (faults := [chart["error"] for chart in charts if "error" in chart])[:1]:
            results.warnings.append(f"{who} has no test charts: {error}")
        results.charts += [] if faults else charts

    @cached_property
    def _cache(self) -> Cache:
        return Cache(self.options.cache)

    def _training_seed(self, camera: CameraSetup, repeat: int) -> int:
        """Without repeats an interval does not cover training, so a camera's copy shares its pipelines."""
        options = self.options
        return (options.seed + (options.repeats > 1) * camera.draw(repeat, options.repeats)) % 2**32

    def _attempts(self, entries: Sequence[Entry], scene: SceneRef | None) -> dict[str, tasks.Attempt]:
        """By key. No scene stands for the charts, which are measured in the first repeat only."""
        options, attempts = self.options, {}
        ranked_by_part = options.rank_by in ERROR_PARTS
        for entry in entries:
            for (luminance, repeat), pipeline in entry.pipelines.items():
                asked = luminance in self.luminances_cd_m2
                for specimen in None, *range(SPECIMENS if asked and options.tolerance else 0):
                    first = asked and not repeat and specimen is None
                    attempt = tasks.Attempt(
                        luminance, repeat, specimen, pipeline, first or ranked_by_part, first
                    )
                    if scene or first:
                        attempts[self._key(entry.camera, attempt, scene)] = attempt
        return attempts

    def _key(self, camera: CameraSetup, attempt: tasks.Attempt, scene: SceneRef | None) -> str:
        options = self.options
        shot = camera.key, camera.grid, options.seed, camera.draw(attempt.repeat, options.repeats)
        moving = options.frames, repr(options.motion)
        made = attempt.specimen is not None and repr(options.tolerance)
        seen = scene and (scene.key, options.field_of_view_deg)
        tried = attempt._replace(pipeline=attempt.pipeline.key)  # type: ignore[arg-type]
        return f"scores/{digest(code_digest(), shot, tried, made, seen, moving)}.json"


def _check_score(rank_by: str | None, output: Output) -> None:
    """Refuse, before long work, a score that this target does not have."""
    if rank_by is not None:
        white = np.array(output.white, np.float32)
        flat = np.tile(white, (MIN_SIDE, MIN_SIDE, 1))
        scores = Trial(Truth(flat, white, output)).score(flat / 2)
        ranking_score([scores | dict.fromkeys(ERROR_PARTS, scores["scielab"])], rank_by)


def _describe_entries(entries: Sequence[Entry], luminances_cd_m2: Sequence[float]) -> Row:
    """The facts of the first pipeline or, for baselines, the chain of each light level."""
    first = entries[0]
    names = {"camera": first.camera.name, "method": first.method} | first.facts
    facts = next(iter(first.pipelines.values())).facts(first.camera.setup)
    if "chain" not in facts:
        return names | facts
    chains = [
        ({"illuminant": entry.camera.light} if entry.camera.light else {})
        | {"luminance": luminance}
        | entry.pipelines[luminance, 0].facts(entry.camera.setup)["chain"]
        for entry in entries
        for luminance in luminances_cd_m2
    ]
    return names | {"chains": chains}


def _describe_camera(entrant: CameraSetup) -> dict[str, Any]:
    setup, camera = entrant.setup, entrant.setup.camera
    curves = camera.curves.resample(_CURVE_NM).values
    return {
        "name": entrant.name,
        "tile": [list(row) for row in camera.cfa.tile],
        "illuminant": setup.illuminant.names[0],
        "output": setup.output.space,
        "white_luminance_cd_m2": setup.white_luminance_cd_m2,
        "pixel_um": camera.sensor.pixel_um,
        "f_number": camera.optics.f_number,
        "exposure_s": camera.sensor.exposure_s,
        "fixed_exposure": setup.fixed_exposure,
        "wavelengths_nm": _CURVE_NM.tolist(),
        "curves": dict(zip(camera.cfa.channels, curves.round(4).tolist(), strict=True)),
    }
