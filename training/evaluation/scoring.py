"""Scores of any pipeline on a simulated capture."""

from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from l3.colour import SRGB_TO_XYZ, decode_srgb
from l3.errors import L3Error
from l3.images import auto_gain, view
from l3.simulation import Capture
from l3.specs import Output
from l3.training.evaluation import metrics
from l3.training.evaluation.metrics.spatial_cielab import Viewer
from l3.util.arrays import Array

_SAMPLED_PIXELS = 1 << 15  # for the scores that are plain means of a slow formula
_LARGEST = np.float32(1e15)  # float32 must hold the square of an error


class Renders(Protocol):
    """A model, a baseline or an open pipeline."""

    def render(self, codes: Array, /) -> Array: ...


class Truth(NamedTuple):
    """What a `Capture` says the result should be, for frames that are not simulated."""

    ideal: Array
    white: Array
    output: Output


def xyz_matrix(output: Output) -> Array | None:
    """The matrix from an output to XYZ, if it is linear colour."""
    matrix = {"xyz": np.eye(3), "linear-srgb": SRGB_TO_XYZ}.get(output.space)
    return None if matrix is None else matrix.astype(np.float32)


def clip(image: Array, output: Output) -> Array:
    """Keep an image from black to the brightest neutral that the sensor measures, unless it is signed."""
    if _is_signed(output):
        return image
    return np.asarray(np.minimum(np.maximum(image, 0), np.array(output.white, np.float32)))


def checked_image(result: Any, shape: tuple[int, ...]) -> Array:
    """A result as H×W×O float32, if it can be scored."""
    image = np.asarray(result.detach().cpu().float() if hasattr(result, "detach") else result)
    if image.ndim == 2 and shape[2] == 1:
        image = image[..., None]
    wanted, given = ("×".join(map(str, each)) for each in (shape, image.shape))
    if image.dtype.kind not in "fiu" or not image.ndim:
        raise L3Error(
            f"the result is {type(result).__name__}, not an image. Give an array of shape {wanted}."
        )
    if image.shape != shape:
        raise L3Error(f"the image has shape {given}. Give {wanted}: height, width, then channels.")
    if image.dtype.kind != "f":
        raise L3Error(f"the image holds {image.dtype}. Give floating point, with white at `output.white`.")
    if lost := np.count_nonzero(~(np.abs(image) < _LARGEST)):
        raise L3Error(
            f"the image has NaN or infinity in {lost:,} of {image.size:,} values. Give finite ones."
        )
    return np.asarray(image, np.float32)


def _is_signed(output: Output) -> bool:
    return output.space == "reflectance" or bool(output.offset)


class Trial:
    """One capture, ready to score any number of H×W×O renderings in the units of its `output`.

    Renderings and the ideal are clipped at black and at the camera's white, except that the `_hdr` scores
    keep the highlights of both. The image is seen as `field_of_view_deg` wide.

        Trial(capture).score(model.render(capture.raw))["scielab"]
    """

    def __init__(
        self, capture: Capture | Truth, *, field_of_view_deg: float = metrics.FIELD_OF_VIEW_DEG
    ) -> None:
        metrics.check_field_of_view(field_of_view_deg)
        self.capture, self.output = capture, capture.output
        self.ideal = clip(capture.ideal, self.output)
        self.in_colour = self.output.space in ("xyz", "linear-srgb", "srgb")
        if self.in_colour:
            shape = self.ideal.shape
            self._viewer = Viewer(shape, self._xyz(capture.white), shape[1] / field_of_view_deg)
            self._ideal_lab = self._viewer.lab(self._xyz(self.ideal))

    @cached_property
    def gain(self) -> float:
        """The gain for viewing. It follows the scene, so every camera's picture is as bright."""
        return auto_gain(self.capture.ideal, self.output)

    def view(self, image: Array) -> Array:
        """An image as sRGB from 0 to 1."""
        return view(image, self.output, gain=self.gain)

    def errors(self, image: Array) -> Array:
        """The H×W map of S-CIELAB ΔE or, where the output is not colour, of RMS error in percent of white."""
        image = clip(self._checked(image), self.output)
        if self.in_colour:
            return self._viewer.error(self._ideal_lab, self._xyz(image))
        return np.asarray(100 * np.sqrt((self._bands(image - self.ideal) ** 2).mean(axis=2)))

    def score(self, image: Array, errors: Array | None = None) -> dict[str, float | None]:
        """Every score that applies to this output; `scielab` is None where it does not."""
        errors = self.errors(image) if errors is None else errors
        whole = self._checked(image)
        image = clip(whole, self.output)
        size = errors.size
        sample = np.random.default_rng(0).choice(size, min(size, _SAMPLED_PIXELS), replace=False)
        some_ideal, some = (each.reshape(size, -1)[sample] for each in (self.ideal, image))
        scores: dict[str, float | None] = {"snr_db": metrics.snr_db(self.ideal, image), "scielab": None}
        if self.in_colour:
            white = self._viewer.white_xyz
            scores["scielab"] = float(errors.mean())
            scores["scielab_p99"] = float(np.percentile(errors, 99))
            scores["delta_e_2000"] = float(
                metrics.delta_e_2000(self._xyz(some_ideal), self._xyz(some), white).mean()
            )
            scores["ssim"] = metrics.ssim(self._ideal_view, self.view(image))
        else:
            scores["rmse"] = float(np.sqrt(np.square(errors).mean()) / 100)
            angles = metrics.spectral_angle_deg(self._bands(some_ideal), self._bands(some))
            scores["spectral_angle_deg"] = float(angles.mean())
        if self.output.space == "srgb":
            return scores | {"cpsnr_db": metrics.cpsnr_db(self.ideal, image)}
        if not _is_signed(self.output):
            scores["scielab_hdr" if self.in_colour else "rmse_hdr"] = self._with_highlights(
                np.maximum(whole, 0)
            )
        return scores | {"clipped_share": float((self.capture.ideal > self.ideal).any(axis=2).mean())}

    def split_error(self, flat: Array, clean: Array, image: Array) -> dict[str, float]:
        """Mean S-CIELAB from the ideal to `flat` (colour), to `clean` (detail), to `image` (noise)."""
        images = self.ideal, flat, clean, image
        labs = [self._viewer.lab(self._rolled_off(clip(each, self.output))) for each in images]
        steps = np.linalg.norm(np.diff(labs, axis=0), axis=3).mean(axis=(1, 2))
        return dict(zip(("scielab_colour", "scielab_detail", "scielab_noise"), steps.tolist(), strict=True))

    def _checked(self, image: Any) -> Array:
        return checked_image(image, self.ideal.shape)

    def _with_highlights(self, image: Array) -> float:
        """The main score with neither image clipped, so that recovered highlights count."""
        if self.in_colour:
            return float(self._viewer.error(self._unclipped_ideal, self._rolled_off(image)).mean())
        return metrics.rmse(self._unclipped_ideal, self._rolled_off(image))

    @cached_property
    def _unclipped_ideal(self) -> Array:
        ideal = self._rolled_off(np.maximum(self.capture.ideal, 0))
        return self._viewer.lab(ideal) if self.in_colour else ideal

    def _rolled_off(self, image: Array) -> Array:
        """XYZ or bands, logarithmic above the scene's white: a lamp counts, but not for everything."""
        white = self._viewer.white_xyz if self.in_colour else np.float32(1)
        ratios = (self._xyz(image) if self.in_colour else self._bands(image)) / white
        return np.asarray((np.minimum(ratios, 1) + np.log(np.maximum(ratios, 1))) * white)

    @cached_property
    def _ideal_view(self) -> Array:
        return self.view(self.ideal)

    def _xyz(self, values: Array) -> Array:
        if self.output.space == "xyz":
            return values
        linear = decode_srgb(values) if self.output.space == "srgb" else values
        return np.asarray(linear @ SRGB_TO_XYZ.T.astype(np.float32))

    def _bands(self, values: Array) -> Array:
        """Spectra or channels, in units where the scene's white is 1."""
        white = self.capture.white
        if self.output.basis:
            basis = np.array(self.output.basis, np.float32)
            values, white = values @ basis, white @ basis
        return np.asarray(values / np.float32(np.abs(white).mean()))
