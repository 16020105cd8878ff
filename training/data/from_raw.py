"""Examples for a real camera, from what one of its raw files says and shows.

A file has no spectral curves. So the built-in scenes are rendered in colour and taken to the camera's
channels by a `ChannelModel`, which comes from a chart in the frame, the file's matrix, or the frame itself.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from l3.colour import D65_XYZ, SRGB_TO_XYZ
from l3.errors import L3Error, about, suggest
from l3.io.raw_files import read_raw
from l3.levelling import input_for
from l3.measure.noise_level import estimate_noise
from l3.measure.tile_check import tile_misfit
from l3.raw import Raw
from l3.simulation.camera_file import load_camera
from l3.simulation.capture import Setup
from l3.simulation.scene import Scene
from l3.simulation.scenes.catalogue import training_scenes
from l3.specs import Noise, Output
from l3.training.data.camera_stage import fringed, read_out
from l3.training.data.channel_model import ChannelModel, mixes_of
from l3.training.data.chart_detection import Planes
from l3.training.data.chart_fit import ChartFit, fit_chart, swapped_channels
from l3.training.data.chart_report import chart_report, draw_chart
from l3.training.data.crop_reservoir import CropReservoir
from l3.training.data.dataset import Batch, Examples
from l3.training.data.frame_statistics import FAINTEST_CHANNEL, assumed_neutral, local_colours, site_imbalance
from l3.training.data.targets import BRIGHT_EMPHASIS, lightness_slope
from l3.util.arrays import Array
from l3.util.files import PathLike
from l3.util.progress import track

_RESERVOIR_BYTES = 300 << 20
_COLOUR_TARGETS = {"xyz": ("XYZ", SRGB_TO_XYZ / D65_XYZ.max()), "linear-srgb": ("RGB", np.eye(3))}
_TARGETS = (*_COLOUR_TARGETS, "camera")
_BLURS_PX = (0.4, 0.8), (0.8, 1.2)
_HARSHNESS = 0.4  # added to the exponent of a picture's brightness
_MID_GREY, _CLEAN_SNR = 0.18, 30
_FRINGE_PX, _FRINGED_SHARE = 0.2, 0.3
_POOR_CHART_ERROR = 5.0
_DARKEST_OCTAVE, _BRIGHTEST_OCTAVE = -7, math.log2(3)  # of a scene's white, against the sensor's


class Like(Examples):
    """Scenes (the built-in ones by default) as the camera of a raw file would record them, at its gain.

    The file at `path` gives the tile, the levels, the noise and, if it has them, the colours. `overrides` are
    keywords of `read_raw` for what it lacks, such as `cfa` and `bits`.

    `target` is `xyz` (H×W×3 under D65), `linear-srgb` (H×W×3), or `camera` (H×W×C, the channels themselves).
    Each is linear, with black at 0 and white at the model's `output.white`, which is 1 for the last two.
    Channels that give no three known colours are always the output. With `chart`, colours and white balance
    come from a 24-patch ColorChecker in the frame: True finds it, and eight numbers are x and y of its four
    corners, in pixels of the mosaic.

    `notes` says what had to be assumed. `channels_to_output` is the O×C matrix that gives the ideal from the
    channels, each clipped at 1 on white. `chart_errors` has each patch's ΔE2000 by a fit that left it out.

        >>> examples = Like("frame.npy", chart=True, cfa="R G / IR B", bits=12)  # doctest: +SKIP
        >>> train(examples).save("rgb-ir.l3")  # doctest: +SKIP
    """

    channels_to_output: Array
    head_start = True

    def __init__(
        self,
        path: PathLike,
        scenes: Iterable[Scene] | None = None,
        *,
        target: str = "xyz",
        chart: bool | Sequence[float] = False,
        seed: int = 0,
        progress: bool = True,
        **overrides: Any,
    ) -> None:
        if target not in _TARGETS:
            raise L3Error(f"a raw file has no curves to make {target!r} from. {suggest(target, _TARGETS)}")
        corners_px = None if isinstance(chart, bool) else chart
        if chart is not False and overrides.keys() & {"white_balance", "xyz_to_camera"}:
            raise L3Error("a chart gives the colours and the white. Leave --matrix and --white-balance out.")
        raw = read_raw(path, **overrides)
        self.notes: list[str] = []
        self.recipe = {"like": Path(path).name}
        self.chart_errors: dict[str, float] = {}
        self._chart: tuple[ChartFit, Planes] | None = None
        with about(path):
            if misfit := tile_misfit(raw):
                self.notes.append(misfit)
            if chart is False:
                self._describe(raw, target != "camera", overrides.get("white_balance") != "none")
            else:
                planes = Planes.of(raw)
                self._chart = fit_chart(planes, corners_px), planes
                self._calibrate(raw, self._chart[0])
            self.noise = raw.noise or self._measured_noise(raw)
        self._imbalance = site_imbalance(raw)
        self._choose_output(target)
        self.recipe |= {
            "target": self.output.space,
            "channels_to_output": self.channels_to_output.round(5).tolist(),
            "site_imbalance": round(self._imbalance, 5),
        }
        self._reservoir = CropReservoir(_RESERVOIR_BYTES)
        rng = np.random.default_rng(seed)
        # Huge pixels see no diffraction, and tiny photosites average nothing, so scenes keep their detail.
        setup = Setup(load_camera("bayer").replace(pixel_um=200, fill_factor=0.01), target="linear-srgb")
        for scene in track(
            training_scenes() if scenes is None else scenes, "Preparing scenes", show=progress
        ):
            exposure = setup.expose(scene)
            picture = exposure.ideal / np.float32(exposure.white[1])
            self._reservoir.add(*_variants(picture, rng, self._channels.to_srgb is not None))
        if not len(self._reservoir):
            raise L3Error(
                "there are no scenes to train on. Give some, or leave them out for the built-in ones."
            )

    def photograph(self, pictures: Array, rng: np.random.Generator) -> Batch:
        count = len(pictures)
        octaves = rng.uniform(_DARKEST_OCTAVE, _BRIGHTEST_OCTAVE, (count, 1, 1))
        whites = np.exp2(octaves, dtype=np.float32)
        colours = pictures * whites[..., None]
        mixes = self._channels.draw(rng, count)

        def seen(colours: Array) -> Array:
            channels: Array = np.maximum(colours.reshape(count, -1, 3) @ mixes, 0)
            return channels.reshape(*pictures.shape[:3], -1)

        ideals = np.minimum(seen(colours), 1) @ self.channels_to_output.T.astype(np.float32)
        luminance = np.minimum(colours @ SRGB_TO_XYZ[1].astype(np.float32), 1)
        local, whites = ndimage.uniform_filter(luminance, 3, axes=(1, 2)), np.minimum(whites, 1)
        error_weight = lightness_slope(local, whites) * whites**BRIGHT_EMPHASIS
        balanced = seen(fringed(colours, rng, _FRINGE_PX * (rng.random(count) < _FRINGED_SHARE)))
        levels, noises = balanced * np.array(self.input.neutral, np.float32), self.noises(count)
        mosaics = read_out(self.input, levels, noises, rng, imbalance=self._imbalance)
        return Batch(mosaics, ideals, error_weight, noises)

    @property
    def needs_smoothing(self) -> bool:
        return self.is_colorimetric or bool(
            self.noise.deviation(np.array(_MID_GREY)) * _CLEAN_SNR > _MID_GREY
        )

    def report_chart(self, drawing: PathLike | None = None) -> str:
        """What the chart showed, as text. `drawing` is a PNG file to draw it in."""
        if self._chart is None:
            raise L3Error("no chart was looked for. Give chart=True.")
        if drawing is not None:
            draw_chart(drawing, *self._chart)
        return chart_report(self._chart[0], self.input.cfa.channels)

    def _measured_noise(self, raw: Raw) -> Noise:
        fit = estimate_noise(raw)
        if fit.textured:
            self.notes.append(f"{fit.doubt}; a frame with flat areas would give a better model")
        return fit.noise

    def _calibrate(self, raw: Raw, fit: ChartFit) -> None:
        """Settle the input and the channels from a chart."""
        neutral = fit.neutral.clip(FAINTEST_CHANNEL * fit.neutral.max())
        self.input = input_for(replace(raw, neutral=tuple(neutral.tolist())))
        self.input = replace(self.input, as_shot=tuple(map(float, raw.neutral or ())))
        to_srgb = fit.to_srgb * neutral / (fit.to_srgb @ neutral)[:, None]
        self._channels = ChannelModel.of_patches(fit.patches[fit.used] / neutral, to_srgb)
        self.chart_errors = fit.named_errors
        self.recipe["chart"] = {
            "corners_px": fit.corners_px.round(1).tolist(),
            "delta_e_2000": round(fit.mean_error, 2),
        }
        self.notes += filter(None, [swapped_channels(fit, raw.cfa.channels)])
        if fit.mean_error > _POOR_CHART_ERROR:
            self.notes.append(
                "the chart fits poorly. Look in the drawing for shadows and glare, and check --black. If all "
                "is well, these channels cannot tell colours apart any better in this light"
            )

    def _describe(self, raw: Raw, wants_colour: bool, may_balance: bool) -> None:
        """Settle the input and the channels from the file, and assume what it lacks."""
        mixes = mixes_of(raw)
        channels = ChannelModel.of_mixes(mixes)
        if channels and wants_colour:
            if raw.neutral is None and may_balance:
                raw = replace(raw, neutral=assumed_neutral(raw))
                self.notes.append("the file has no white balance, so its average is taken for grey")
            if raw.xyz_to_camera is None:
                self.notes.append(
                    "the file has no colour matrix, so its channels are taken for sums of sRGB's primaries. "
                    "Colours will be pale; --chart or --matrix corrects them"
                )
            else:
                self.recipe["srgb_to_camera"] = channels.from_srgb.round(5).tolist()
            if unknown := [name for name, mix in zip(raw.cfa.channels, mixes, strict=True) if not mix.any()]:
                self.notes.append(
                    f"{', '.join(unknown)} adds detail but no colour. If the other channels see that light "
                    "too, --chart removes it"
                )
        elif wants_colour:
            self.notes.append("the channels give no three known colours, so they are the output")
        self.input = input_for(raw)
        if channels is None:
            channels = ChannelModel.of_samples(local_colours(raw) / self.input.neutral)
        elif not wants_colour and raw.neutral is None:
            neutral = np.array(assumed_neutral(raw))
            channels = channels.scaled(neutral / neutral.max())
        self._channels = channels

    def _choose_output(self, target: str) -> None:
        channels, to_srgb = self.input.cfa.channels, self._channels.to_srgb
        if to_srgb is None or target == "camera":
            self.output = Output("camera", channels, (1.0,) * len(channels))
            self.channels_to_output = np.eye(len(channels))
        else:
            names, from_srgb = _COLOUR_TARGETS[target]
            space: Any = target
            self.output = Output(space, tuple(names), tuple(from_srgb.sum(axis=1).tolist()))
            self.channels_to_output = from_srgb @ to_srgb
        # A learned matrix would trade a measurement for less noise, and so let some infrared in. Only a
        # channel that clips before white needs one.
        has_colourless = np.isclose(self.channels_to_output, 0).all(axis=0).any()
        if (self._chart or has_colourless or self.output.space == "camera") and max(self.input.neutral) <= 1:
            self.flat_response = self.channels_to_output / self.input.neutral


def _variants(sharp: Array, rng: np.random.Generator, in_colour: bool) -> list[Array]:
    """A picture as it is and through a soft lens, and for a colour camera sharper and harsher as well.

    The gate then tells which kind a patch is. Other channels share less of their detail, so they could not
    resolve such pictures, and trying costs accuracy on the rest.
    """
    soft, softer = (ndimage.gaussian_filter(sharp, rng.uniform(*blurs), axes=(0, 1)) for blurs in _BLURS_PX)
    if not in_colour or min(sharp.shape[:2]) < 2:
        return [sharp, soft, softer]
    whole = sharp[: len(sharp) // 2 * 2, : sharp.shape[1] // 2 * 2]
    crisp = [sharp, (whole[::2, ::2] + whole[::2, 1::2] + whole[1::2, ::2] + whole[1::2, 1::2]) / 4]
    brightness = (each.mean(axis=2, keepdims=True) / max(each.mean(), 1e-6) for each in crisp)
    harsh = [each * own.clip(1e-3, 3) ** _HARSHNESS for each, own in zip(crisp, brightness, strict=True)]
    return [soft, *crisp, *harsh]
