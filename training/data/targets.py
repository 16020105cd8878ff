"""What examples teach: an output, and the loss by which its errors are judged."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from l3.colour import D65_XYZ, LAB_KNEE, ROOTS_TO_LAB, SRGB_TO_XYZ
from l3.models.base import Model
from l3.specs import Output
from l3.training import loss
from l3.util.arrays import Array

if TYPE_CHECKING:
    from torch import Tensor

    from l3.training.data.dataset import Batch

BRIGHT_EMPHASIS = 0.35  # errors fall about this fast with light; without it dim scenes decide everything
_PIXEL_SHARE = 0.15  # of the plain error beside S-CIELAB, which forgives a fine checkerboard of colour
TO_XYZ = {"xyz": np.eye(3), "linear-srgb": SRGB_TO_XYZ}  # by the space of a colour output


@dataclass(frozen=True, eq=False)
class Target:
    """Channels whose errors all count alike. Errors take N×O×H×W tensors, and give one number a crop."""

    output: Output
    least_error: float = 1e-3  # or flat crops would count the most

    @property
    def axes(self) -> Array:
        """An O×O matrix to coordinates in which errors count alike: lightness first, for colour."""
        return np.eye(len(self.output.channels), dtype=np.float32)

    def errors(self, estimate: Tensor, ideal: Tensor, batch: Batch) -> Tensor:
        return loss.rms(_weighted(estimate - ideal, batch), self.least_error)

    def local_errors(self, estimate: Tensor, ideal: Tensor, batch: Batch) -> Tensor:
        """A mean over small cells, which keeps the hardest few from deciding everything."""
        return loss.cell_rms(_weighted(loss.mixed(estimate - ideal, self.axes), batch))

    def settings(self, method: str, given: dict[str, Any]) -> dict[str, Any]:
        """A caller's keywords of `train`, with what this target needs."""
        return given

    def finished(self, model: Model) -> Model:
        """The model to deliver, from the one that was trained."""
        return model


class Colour(Target):
    """Linear colour, whose errors are weighed as in CIELAB."""

    @property
    def axes(self) -> Array:
        return np.asarray(ROOTS_TO_LAB / 116 / D65_XYZ @ TO_XYZ[self.output.space], np.float32)

    def errors(self, estimate: Tensor, ideal: Tensor, batch: Batch) -> Tensor:
        return self.local_errors(estimate, ideal, batch)


class SeenColour(Colour):
    """Judged by S-CIELAB. `Batch.viewing` is a perfect white in each crop's light, over the output's."""

    def local_errors(self, estimate: Tensor, ideal: Tensor, batch: Batch) -> Tensor:
        to_xyz, whites = TO_XYZ[self.output.space], estimate.new_tensor(batch.viewing)
        images = (each / whites[:, None, None, None] for each in (estimate, ideal))
        seen = loss.seen_error(*images, to_xyz=to_xyz / (to_xyz @ self.output.white)[1])
        return seen * whites**BRIGHT_EMPHASIS + _PIXEL_SHARE * super().local_errors(estimate, ideal, batch)


class DevelopedPicture(Target):
    """Channels, judged as a picture. `Batch.viewing` is each crop's matrix from them to linear sRGB."""

    def errors(self, estimate: Tensor, ideal: Tensor, batch: Batch) -> Tensor:
        errors = loss.picture_error(
            *(_weighted(loss.mixed(each, batch.viewing), batch) for each in (estimate, ideal))
        )
        # The gradient grows with the stops of a crop's brightest lamp, and would drown all the others.
        return errors.pow(errors.new_tensor(1 / (1 - np.log2(batch.error_weight.min(axis=(1, 2))))))


def lightness_slope(level: Array, white: Array | float) -> Array:
    """How fast CIELAB lightness rises with `level`, up to a constant factor."""
    return np.asarray(np.maximum(level / white, LAB_KNEE) ** (-2 / 3) / white, np.float32)


def _weighted(images: Tensor, batch: Batch) -> Tensor:
    return images * images.new_tensor(batch.error_weight)[:, None]
