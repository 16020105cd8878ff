"""`tune`: gathers a tuning from its sources, of which each overrules those before it."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from l3.errors import L3Error, about
from l3.io.raw_files import options_by_file
from l3.models.base import Model
from l3.models.loading import load
from l3.raw import MAX_BITS
from l3.simulation import Camera, load_camera
from l3.training.tuning import charts as chart_frames
from l3.training.tuning.colours import Patches
from l3.training.tuning.draft import Draft
from l3.training.tuning.infrared import with_all_channels
from l3.training.tuning.libcamera import from_libcamera
from l3.training.tuning.report import describe, draw
from l3.util.files import PathLike
from l3.util.notes import note, noting
from l3.util.progress import track

_Paths = PathLike | Iterable[PathLike]
_LEVELS = {"bits", "black_level", "white_level", "companding", "cfa"}


@dataclass(frozen=True)
class Tuned:
    """What `tune` found. `model` is the tuned model."""

    model: Model
    _lights: list[Patches]
    _charts: list[chart_frames.Chart]

    def report(self, drawing: PathLike | None = None) -> str:
        """The findings as text. `drawing` is a PNG file to draw them in."""
        assert self.model.tuning
        if drawing is not None:
            draw(drawing, self.model.tuning, self._lights, self._charts)
        return describe(self.model.tuning, self._lights, self._charts)


def tune(
    model: Model | PathLike,
    *,
    charts: _Paths = (),
    flats: _Paths = (),
    darks: _Paths = (),
    infrared: PathLike | None = None,
    like: PathLike | None = None,
    camera: Camera | PathLike | None = None,
    libcamera: PathLike | None = None,
    bits: int | None = None,
    chart_corners: Sequence[float] | None = None,
    stops: float | None = None,
    tone_map: float | None = None,
    sharpen: float | None = None,
    progress: bool = True,
    **overrides: Any,
) -> Tuned:
    """Find what a camera needs beside its model: levels, defects, shading, noise, and colours by light.

    The sources are a simulated `camera`, a Raspberry Pi `libcamera` file, the tags of a raw file (`like`),
    and raw frames: `darks`, `flats`, one under an `infrared` lamp, and `charts` under several lights. Each
    overrules those before it, and all overrule a tuning that the model has already. `overrides` are keywords
    of `read_raw` for what the frames do not state. The tuned model takes frames of `bits` bits.

    An RGB-IR model that was trained for a simulated camera's colours is trained again, for its channels.
    `stops` (-8 to 8) shifts automatic exposure. `tone_map` (0 to 1) and `sharpen` (0 to 4) are the
    strengths that finishing starts with.

        tuned = tune("bayer-linear", charts=["day.dng", "lamp.dng"], flats="flat.dng")
        print(tuned.report("tuning.png"))
        tuned.model.save("mine.l3")
    """
    paths = {"dark": _paths(darks), "flat": _paths(flats), "chart": _paths(charts)}
    paths = {"like": _paths(like or ()), "infrared": _paths(infrared or ()), **paths}
    look = {"stops": stops, "local_tone": tone_map, "sharpening": sharpen}
    look = {name: value for name, value in look.items() if value is not None}
    if not (any(paths.values()) or camera or libcamera or bits or look or overrides.keys() & _LEVELS):
        raise L3Error(
            "there is nothing to tune from. Give --chart, --flat, --dark, --like, --camera or --libcamera."
        )
    if bits is not None and not 1 <= bits <= MAX_BITS:
        raise L3Error(f"codes of {bits} bits are not possible. Give 1 to {MAX_BITS}.")
    model = model if isinstance(model, Model) else load(model)
    if model.parts:
        raise L3Error(
            "the model holds several lights or zones, and a tuning takes their place. Tune a plain one."
        )

    if not model.can_be_finished:
        raise L3Error(
            "only a table or a neural filter that gives linear light can be tuned, and no remosaic. "
            "Give one such as bayer-linear, or one from `l3 train CAMERA` or `l3 train --like`."
        )
    draft = Draft(model, bits, overrides)
    if camera is not None:
        draft.add_camera(load_camera(camera).binned())
    draft.set_levels()
    if libcamera is not None:
        with about(libcamera):
            draft.add(Path(libcamera).name, **from_libcamera(draft.tuning, Path(libcamera)))
        draft.set_levels()
        if not (bits or any(paths.values()) or model.tuning):
            note(
                f"states no bit depth, so frames are taken to have {draft.tuning.bits}. Give --bits",
                libcamera,
            )
    draft.options = options_by_file([path for own in paths.values() for path in own], overrides)
    steps = {
        "like": draft.add_like,
        "dark": draft.add_dark,
        "flat": draft.add_flat,
        "infrared": draft.add_infrared,
    }
    jobs = [(step, path) for kind, step in steps.items() for path in paths[kind]]
    jobs += [
        (lambda path, frames: draft.add_chart(path, frames, chart_corners), path) for path in paths["chart"]
    ]
    for step, path in track(jobs, "Measuring", show=progress and len(jobs) > 1):
        frames = draft.read(path)
        with about(path), noting(path):
            step(path, frames)
    draft.settle_lights(measured_infrared=infrared is not None)
    draft.set_levels()
    if draft.tuning.matrices:
        draft.model = with_all_channels(draft.model, progress)
    return Tuned(draft.finished(look), draft.lights, draft.charts)


def _paths(given: _Paths) -> list[Path]:
    return [Path(given)] if isinstance(given, str | os.PathLike) else list(map(Path, given))
