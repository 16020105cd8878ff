"""What test charts show of a pipeline: sharpness, texture, noise, colour, artefacts and dynamic range.

These are the keys of `Results.charts`:

    mtf50, mtf                  a slanted edge by ISO 12233, with the lens
    texture_luminance           the share of noisy dead leaves that survives, by the cross-spectrum, weighted
                                by 1 / frequency; texture_colour is the same for colour
    noise_percent               the luminance of a flat field, as is noise_spectrum
    chart_delta_e_2000          the ColorChecker's patches; chart_worst_delta_e_2000 is the worst of them
    false_colour                the mean chroma of a grey zone plate, without noise
    zipper_ratio                Lu and Tan's share of pixels whose ΔE to their likest neighbour grew over 2.3
    pixel_dynamic_range_db      from white to the grey that is twice its RMS error, in raw pixels
    dynamic_range_db            the same after the pipeline, whose gain holds only for large flat areas
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from l3.errors import L3Error
from l3.simulation import Capture, Setup, load_scene, read_out
from l3.simulation.scenes.charts import chart_patches
from l3.training.evaluation.metrics import delta_e_2000, zipper_ratio
from l3.training.evaluation.metrics.sfr import mtf50, noise_spectrum, slanted_edge_mtf
from l3.training.evaluation.metrics.spatial_cielab import xyz_to_lab
from l3.training.evaluation.metrics.texture import texture_mtf
from l3.training.evaluation.scoring import Renders, Truth, clip, xyz_matrix
from l3.util.arrays import Array

_EDGE_SIZE, _EDGE_FRAMES, _EDGE_BORDER = (96, 64), 6, 12
_CHART_SIZE = 160, 240
_SIZE = 144, 144
_STEP_PX, _STOPS = 48, 26
_USABLE_SNR_DB = 6
_MTF_FREQUENCIES = np.arange(25) / 40


class Charts:
    """A camera's captures of the charts, each at one mean luminance. The output must be colour."""

    def __init__(self, setup: Setup, luminance_cd_m2: float, seed: int = 0) -> None:
        def capture(name: str, size: tuple[int, int], noise: bool = True) -> Capture:
            return setup.capture(load_scene(name, size=size), luminance_cd_m2, seed=seed, noise=noise)

        self._output, self._to_xyz = setup.output, np.asarray(xyz_matrix(setup.output))
        edge = load_scene("slanted-edge", size=_EDGE_SIZE)
        frames = replace(edge, data=np.tile(edge.data[:], (_EDGE_FRAMES, 1, 1)))
        self._edge = setup.capture(frames, luminance_cd_m2, seed=seed)
        self._flat = capture("uniform", _SIZE)
        self._colours = capture("colour-chart", _CHART_SIZE)
        self._chirp = capture("chirp", _SIZE, noise=False)
        self._leaves = capture("dead-leaves", _SIZE, noise=False)
        # A wedge of one-stop steps, down from the brightest neutral that the sensor measures.
        self._steps = 0.5 ** np.arange(_STOPS)
        white = setup.expose(load_scene("uniform", size=(9, 9)), setup.white_luminance_cd_m2).electrons[4, 4]
        wedge = np.tile(self._steps.repeat(_STEP_PX), (_STEP_PX, 1))[..., None] * white
        self._wedge = read_out(setup.camera, wedge, np.random.default_rng(seed))
        input = setup.input
        channels = input.cfa.indices(*self._wedge.shape)
        pixels = input.normalise(self._wedge) / np.array(input.neutral)[channels]
        self._pixel_range_db = self._dynamic_range_db(pixels, channels)

    def measure(self, pipeline: Renders) -> dict[str, Any]:
        """Figures and curves, as JSON. One that clipping or noise makes meaningless is None."""

        def both(capture: Capture) -> tuple[Array, Array, Array]:
            images = capture.ideal, pipeline.render(capture.raw.codes)
            ideal, image = (clip(each, self._output) @ self._to_xyz.T for each in images)
            return ideal, image, capture.white @ self._to_xyz.T

        ideal, image, white = both(self._colours)
        means = [
            [[each[patch].mean(axis=(0, 1)) for patch in chart_patches(_CHART_SIZE)]]
            for each in (ideal, image)
        ]
        colour_errors = delta_e_2000(np.array(means[0]), np.array(means[1]), white)
        _, image, white = both(self._chirp)
        row = self._to_xyz[1]
        return {
            **self._sharpness(*both(self._edge)[:2]),
            **self._noise(*both(self._flat)),
            "chart_delta_e_2000": float(colour_errors.mean()),
            "chart_worst_delta_e_2000": float(colour_errors.max()),
            "false_colour": float(np.linalg.norm(xyz_to_lab(image, white)[..., 1:], axis=2).mean()),
            "zipper_ratio": zipper_ratio(*both(self._leaves)),
            "dynamic_range_db": self._dynamic_range_db(
                pipeline.render(self._wedge) @ row / (self._output.white @ row)
            ),
            "pixel_dynamic_range_db": self._pixel_range_db,
        }

    def _clipped(self, capture: Capture) -> bool:
        return bool((capture.ideal > self._output.white).any())

    def _sharpness(self, ideal: Array, image: Array) -> dict[str, Any]:
        inside = slice(_EDGE_BORDER, -_EDGE_BORDER)
        guide, plane = (
            each[..., 1].reshape(_EDGE_FRAMES, *_EDGE_SIZE).mean(axis=0)[inside, inside]
            for each in (ideal, image)
        )
        if not self._clipped(self._edge):
            with suppress(L3Error):  # a lens can blur the edge away
                curve = slanted_edge_mtf(plane, guide=guide)
                values = np.interp(_MTF_FREQUENCIES, *curve)
                return {"mtf50": mtf50(*curve), "mtf": np.column_stack([_MTF_FREQUENCIES, values]).tolist()}
        return {"mtf50": None, "mtf": None}

    def _noise(self, ideal: Array, image: Array, white: Array) -> dict[str, Any]:
        if self._clipped(self._flat):
            return {"noise_percent": None, "noise_spectrum": None}
        percent = 100 * (image - ideal)[8:-8, 8:-8, 1] / white[1]
        frequencies, power = noise_spectrum(percent)
        spectrum = np.column_stack([frequencies, np.sqrt(power)]).tolist()
        return {"noise_percent": float(percent.std()), "noise_spectrum": spectrum}

    def _dynamic_range_db(self, wedge: Array, channels: Array | None = None) -> float:
        """From white down to where a step is twice its RMS error. Bias counts, so black gains nothing.

        The H×W wedge has white at 1. If it is a mosaic of `channels`, each step counts in its best one.
        """
        middle = slice(_STEP_PX // 4, -_STEP_PX // 4)
        steps, channels = (
            each.reshape(_STEP_PX, _STOPS, _STEP_PX)[middle, :, middle]
            for each in (wedge, np.zeros(wedge.shape) if channels is None else channels)
        )
        squares = np.square(steps / self._steps[:, None] - 1)
        errors = np.min(
            [squares.mean(axis=(0, 2), where=channels == own) for own in np.unique(channels)], axis=0
        )
        snr_db = np.minimum.accumulate(-10 * np.log10(errors.clip(1e-12)))
        return float(np.interp(-_USABLE_SNR_DB, -snr_db, -20 * np.log10(self._steps)))


def measure_texture(truth: Truth, image: Array) -> dict[str, Any]:
    """The texture MTFs of a rendered `dead_leaves_chart`, and their means by octave. None if it clips."""
    to_xyz, clipped = np.asarray(xyz_matrix(truth.output)), (truth.ideal > truth.output.white).any()
    frequencies, *curves = texture_mtf(*(each @ to_xyz.T for each in (truth.ideal, image, truth.white)))
    found: dict[str, Any] = {}
    for name, curve in zip(("luminance", "colour"), curves, strict=True):
        found[f"texture_{name}"] = None if clipped else float(np.average(curve, weights=1 / frequencies))
        found[f"texture_mtf_{name}"] = None if clipped else np.column_stack([frequencies, curve]).tolist()
    return found
