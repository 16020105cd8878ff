"""A tuning as it grows, source by source."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from l3.cfa import CFA
from l3.companding import Companding
from l3.errors import L3Error, about
from l3.io.overrides import black_pattern
from l3.io.raw_files import read_frames
from l3.measure.frame_noise import frame_noise
from l3.models.base import Model
from l3.raw import Raw
from l3.runtime.control import OpenTuning
from l3.runtime.tuning_blob import pack
from l3.shading import Shading
from l3.simulation import Camera
from l3.specs import Noise
from l3.training.tuning import charts as chart_frames
from l3.training.tuning.colours import Patches, as_recovered, fitted_lights, from_outputs, predicted_patches
from l3.training.tuning.frames import (
    frame_gain,
    infrared_response,
    mean_frame,
    measure_dark,
    measure_flat,
    measured_noise,
)
from l3.training.tuning.like import from_file, levels_of
from l3.training.tuning.simulated import from_camera
from l3.tuning import DAYLIGHT_K, ByLight, Tuning, shading_grids
from l3.util.arrays import Array
from l3.util.notes import note


class Draft:
    """A tuning as it grows."""

    def __init__(self, model: Model, bits: int | None, overrides: dict[str, Any]) -> None:
        input = model.input
        white = input.sensor_white_level or input.white_level
        plain = Tuning(input.cfa, white.bit_length(), input.black_level, white)
        self.model, self.tuning, self.bits, self.overrides = model, model.tuning or plain, bits, overrides
        self.options: dict[Path, dict[str, Any]] = {}
        self.lights: list[Patches] = []
        self.charts: list[chart_frames.Chart] = []
        self._flats: list[tuple[Shading, Array]] = []
        self._flat_paths: list[Path] = []
        self._reads: dict[float, float] = {}  # the darks' noise, by gain
        self._first: Path | None = None
        trained_for = model.recipe.get("examples", {}).keys() & {"camera", "like"}
        self._has_black = bool(model.tuning or trained_for)  # a shipped filter's black level is no sensor's

    def add(self, source: str, **fields: Any) -> None:
        if "cfa" in fields:
            self._check_tile(fields["cfa"])
        if "matrices" in fields:
            self.lights = []
        self._has_black = self._has_black or "black_level" in fields
        sources = self.tuning.sources | dict.fromkeys(fields, source)
        self.tuning = replace(self.tuning, **fields, sources=sources)

    def _check_tile(self, cfa: CFA) -> None:
        own = self.model.defaults
        if own is None:
            self.model.plan(cfa)
        elif own.cfa.origin_of(cfa) is None and max(len(cfa.channels), len(own.cfa.channels)) > 1:
            raise L3Error(
                f"its tile is {cfa}, which is no shift of the model's {own.cfa}. "
                "Give a model of that tile, or correct the tile with --cfa."
            )

    def set_levels(self) -> None:
        """Apply what the user states of the frames. Other bits scale the levels, as a sensor's modes do."""
        given, own = self.overrides, self.tuning
        fields: dict[str, Any] = {}
        if cfa := given.get("cfa"):
            fields["cfa"] = CFA.parse(cfa) if isinstance(cfa, str) else cfa
        if curve := given.get("companding"):
            curve = (
                Companding.parse(curve)
                if isinstance(curve, str)
                else Companding(getattr(curve, "knees", curve))
            )
            fields |= {
                "companding": curve,
                "bits": curve.top_code.bit_length(),
                "white_level": curve.linear_white,
            }
        if self.bits and self.bits != fields.get("bits", own.bits):
            if curve or own.companding:
                raise L3Error(f"the companding curve has no codes of {self.bits} bits. Leave --bits out.")
            scale = 2.0 ** (self.bits - own.bits)
            white = round((own.white_level + 1) * scale) - 1
            fields |= {"bits": self.bits, "white_level": white, "black_level": own.black_level * scale}
        if stated := given.get("white_level"):
            fields["white_level"] = stated
            if not (self.bits or curve or own.companding):
                fields["bits"] = int(stated).bit_length()
        if fields and not self._has_black:
            fields["black_level"] = 0
        if "cfa" in fields:
            self._check_tile(fields["cfa"])
        self.tuning = replace(own, **fields)
        if given.get("black_level") is not None:
            self.add("as given", black_level=black_pattern(given["black_level"], self.tuning.cfa))

    def read(self, path: Path) -> Sequence[Raw]:
        """A file's frames. Bare codes have the levels found so far, and the first frame sets them."""
        options: dict[str, Any] = self.options[path] | {"defaults": self.tuning.as_input(self.model.input)}
        frames = read_frames(path, **options)
        first = frames[0]
        with about(path):
            if self._first is None:
                levels = levels_of(first)
                if (
                    first.white_level == self.tuning.white_level
                    and (first.blacks == round(self.tuning.blacks.mean())).all()
                ):
                    del levels["black_level"]
                self.add(path.name, **levels)
                self._first = path
            elif (first.cfa, first.codes.shape, first.white_level.bit_length()) != (
                self.tuning.cfa,
                self.tuning.shape,
                self.tuning.white_level.bit_length(),
            ):
                raise L3Error(
                    f"has another size, tile or depth than {self._first}. Give frames of one sensor mode."
                )
        return frames

    def _on_black(self, raw: Raw) -> Raw:
        """The frame with the black level that the darks showed."""
        return replace(raw, black_level=self.tuning.black_level) if self._reads else raw

    def add_camera(self, camera: Camera) -> None:
        with about(camera.name):
            self._check_tile(camera.cfa)
            found, lights = from_camera(camera)
            self.add(camera.name, cfa=camera.cfa, **found)
        self.lights = lights

    def add_like(self, path: Path, frames: Sequence[Raw]) -> None:
        self.add(path.name, **from_file(frames[0]))

    def add_dark(self, path: Path, frames: Sequence[Raw]) -> None:
        blacks, deviation, hot = measure_dark(frames)
        gain = frame_gain(frames[0])
        if gain <= min(self._reads, default=gain) and self.overrides.get("black_level") is None:
            self.add(path.name, black_level=blacks.round(2))
        self._reads[gain] = deviation / (frames[0].white_level - blacks.mean())
        self._add_defects(path, hot)
        if self.tuning.noise:
            known = self.tuning.noise_at(gain)
            assert known
            self._set_noise(path, gain, replace(known, read=self._reads[gain]))

    def add_flat(self, path: Path, frames: Sequence[Raw]) -> None:
        shading, colour, odd = measure_flat(self._on_black(mean_frame(frames)))
        self._flats.append((shading, colour))
        self._flat_paths.append(path)
        self._add_defects(path, odd)
        self._add_noise(path, self._on_black(frames[0]))

    def add_infrared(self, path: Path, frames: Sequence[Raw]) -> None:
        self.add(path.name, infrared=infrared_response(self._on_black(frames[0])))

    def add_chart(self, path: Path, frames: Sequence[Raw], corners_px: Sequence[float] | None) -> None:
        raw = self._on_black(mean_frame(frames))
        if self.tuning.shading and not raw.shading:
            kelvin = chart_frames.stated_kelvin(path) or DAYLIGHT_K
            raw = replace(raw, shading=self.tuning.shading_at(kelvin, raw.codes.shape))
        self.charts.append(chart_frames.find_chart(path, raw, self._flats, corners_px))
        self._add_noise(path, self._on_black(frames[0]))

    def _add_defects(self, path: Path, places: Array) -> None:
        self.add(
            path.name, defects=np.unique(np.vstack([self.tuning.defects, places]), axis=0).astype(np.int32)
        )

    def _add_noise(self, path: Path, raw: Raw) -> None:
        """A lit frame shows the variance at its own level, and a dark one how much is read noise."""
        gain = frame_gain(raw)
        if gain not in self._reads:
            noise = measured_noise(raw)
        elif noise := frame_noise(raw)[0]:
            level = max(float(np.median(raw.linear()[::5, ::5])), 0.01)
            read = self._reads[gain]
            noise = Noise(max(noise.shot + (noise.read**2 - read**2) / level, 0), read)
        if noise:
            self._set_noise(path, gain, noise)

    def _set_noise(self, path: Path, gain: float, noise: Noise) -> None:
        self.add(path.name, noise=tuple(sorted((dict(self.tuning.noise) | {gain: noise}).items())))

    def settle_lights(self, measured_infrared: bool) -> None:
        """Put the charts and the flats in order of their lights."""
        cfa = self.tuning.cfa
        if self.charts:
            source = ", ".join(chart.path.name for chart in self.charts)
            if not (measured_infrared or self.tuning.infrared) and (
                response := chart_frames.infrared_in(self.charts)
            ):
                self.add(source, infrared=response)
            kelvins = chart_frames.chart_kelvins(self.charts)
            self.charts = [
                replace(own, kelvin=kelvin) for own, kelvin in zip(self.charts, kelvins, strict=True)
            ]
            lights = chart_frames.chart_lights(self.charts, kelvins)
            self.add(source, **fitted_lights(cfa, lights, self.tuning.infrared))
            self.lights = lights
        grids: dict[float, list[Array]] = {}
        for path, (shading, colour) in zip(self._flat_paths, self._flats, strict=True):
            kelvin, neutrals = chart_frames.stated_kelvin(path), self.tuning.neutrals
            if kelvin is None and neutrals:
                kelvin = round(chart_frames.nearest_kelvin(neutrals, colour, cfa, self.tuning.infrared), -2)
            grids.setdefault(kelvin or DAYLIGHT_K, []).append(shading_grids(shading, cfa))
        if grids:
            means = np.array([np.mean(grids[kelvin], axis=0) for kelvin in sorted(grids)])
            self.add(
                ", ".join(path.name for path in self._flat_paths),
                shading=ByLight(tuple(sorted(grids)), means),
            )

    def finished(self, look: dict[str, Any]) -> Model:
        """The model with the tuning, which the runtime is known to accept."""
        tuning = replace(self.tuning, look=replace(self.tuning.look, **look))
        model = self.model if self.model.defaults else cast(Model, self.model.plan(tuning.cfa).kernel)
        model = replace(model.widened(), tuning=None)
        if not self._has_black:
            note(f"the black level is taken for {tuning.blacks.mean():g}. Give --black or --dark")
        output, neutral = model.output, model.input.neutral
        gives_channels, is_stale = output.space == "camera", self.lights or tuning.from_outputs is None
        if not gives_channels and not output.is_colorimetric:
            if tuning.matrices:
                note(f"the model's {output.space} keeps its own colours. Tune a model of linear light")
        elif tuning.matrices and is_stale and not (gives_channels and np.allclose(neutral, 1)):
            lights = self.lights or [predicted_patches(tuning)]
            nearest = min(lights, key=lambda own: np.log(own.neutral / neutral).std())
            tuning = replace(tuning, from_outputs=(to_channels := from_outputs(model, nearest)))
            if self.lights and len(output.channels) < len(neutral):
                self.lights = [as_recovered(model, to_channels, light) for light in self.lights]
                matrices = fitted_lights(tuning.cfa, self.lights, tuning.infrared)["matrices"]
                tuning = replace(tuning, matrices=matrices)
        OpenTuning(pack(tuning, model.input, output))
        return replace(model, tuning=tuning)
