"""S-CIELAB as a loss: the score of `l3.training.evaluation.metrics.scielab`, with gradients."""

import numpy as np
import torch
from scipy import fft
from torch import Tensor

from l3.colour import LAB_KNEE, OPPONENT_TO_XYZ, ROOTS_TO_LAB, SRGB_TO_XYZ, XYZ_TO_OPPONENT
from l3.errors import L3Error
from l3.specs import Output
from l3.training.data.targets import TO_XYZ
from l3.training.evaluation.metrics.spatial_cielab import Viewer
from l3.training.loss import compressed, mixed

_TO_XYZ = TO_XYZ | {"srgb": SRGB_TO_XYZ}
_LEAST_ERROR = 1e-3  # ΔE, so that a perfect pixel has a gradient


class SCIELAB(torch.nn.Module):
    """The mean S-CIELAB error of each of N×3×H×W estimates against its ideal: N numbers, in ΔE.

    `output` is that of the examples or of a model, in `xyz`, `linear-srgb` or `srgb`. The eye is adapted to
    the output's white. With `adapted`, it is adapted to each ideal instead, whose mean it takes for mid grey,
    so that dim crops count as bright ones do. 25 `samples_per_degree` is 512 pixels over about 20 degrees.

        model = train(examples, method="neural", start=model, loss=SCIELAB(examples.output))
    """

    def __init__(self, output: Output, *, samples_per_degree: float = 25, adapted: bool = False) -> None:
        super().__init__()
        if (space := getattr(output, "space", output)) not in _TO_XYZ or isinstance(output, str):
            raise L3Error(
                f"S-CIELAB cannot judge {space!r}. Give examples.output, in {' or '.join(_TO_XYZ)}."
            )
        self.output, self.samples_per_degree, self.adapted = output, samples_per_degree, adapted
        self._white_xyz = _TO_XYZ[output.space] @ output.white
        self._viewer = Viewer((1, 1), self._white_xyz, samples_per_degree)

    def forward(self, estimate: Tensor, ideal: Tensor) -> Tensor:
        if estimate.shape != ideal.shape or estimate.ndim != 4 or estimate.shape[1] != 3:
            shapes = " and ".join("×".join(map(str, each.shape)) for each in (estimate, ideal))
            raise L3Error(f"S-CIELAB cannot compare {shapes}. Give two N×3×H×W tensors alike.")
        if self._viewer.gains.shape[1:] != ideal.shape[2:]:
            self._viewer = Viewer(tuple(ideal.shape[2:]), self._white_xyz, self.samples_per_degree)
        estimate_xyz, ideal_xyz = self._seen(estimate.float()), self._seen(ideal.float())
        whites = (ideal_xyz[:, 1:2].mean((2, 3), keepdim=True) / 0.18).clamp(min=1e-7) if self.adapted else 1
        first, second = (compressed(xyz / whites, LAB_KNEE, 1 / 3) for xyz in (estimate_xyz, ideal_xyz))
        return (mixed(first - second, ROOTS_TO_LAB).square().sum(1) + _LEAST_ERROR**2).sqrt().mean((1, 2))

    def _seen(self, images: Tensor) -> Tensor:
        """X, Y and Z over white's, as the eye blurs them."""
        if self.output.space == "srgb":
            images = torch.where(
                images > 0.04045, ((images.clamp(min=0) + 0.055) / 1.055) ** 2.4, images / 12.92
            )
        down, across = (images.new_tensor(fft.dct(np.eye(n), norm="ortho", axis=0)) for n in images.shape[2:])
        spectra = down @ mixed(images, XYZ_TO_OPPONENT @ _TO_XYZ[self.output.space]) @ across.T
        blurred = down.T @ (spectra * images.new_tensor(self._viewer.gains)) @ across
        return mixed(blurred, OPPONENT_TO_XYZ / self._white_xyz[:, None])
