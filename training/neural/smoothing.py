"""The smoothing after a neural filter, which says where it stops. Its axes and strides are learned here."""

import numpy as np
import torch
from torch import nn

from l3.graph.operations import HIDDEN_PEAK, inverse_range
from l3.graph.smoothing import STEPS, Smoothing
from l3.training.data.dataset import SMALLEST_SIDE, Examples
from l3.training.neural.terms import tensor
from l3.training.table.smoothing import SmoothingAxes

_NARROWING = 0.7, 0.5, 0.5  # octaves by which each range narrows as the stride doubles, at the start


def luma_floor(examples: Examples, rng: np.random.Generator) -> float:
    """Luma needs a floor about as high as the noise in the dark, so nearly the highest of all the noises."""
    noises = examples.draw(rng, 64, SMALLEST_SIDE).noises
    highest = min(float(np.quantile(noises.max(1), 0.85)), 1)
    return max(highest, SmoothingAxes(examples).floor)


class LearnedSmoothing(nn.Module):
    def __init__(self, examples: Examples, passes: int, floor: float) -> None:
        super().__init__()
        self.axes = SmoothingAxes(examples)
        self.floor = floor
        # Faint colours fade, as a table's do. That needs to know grey, which bare channels do not.
        self.desaturation = nn.Parameter(
            torch.zeros(len(examples.output.channels) - 1, 1), examples.is_colorimetric
        )
        strides = np.arange(passes) / (4 if examples.any_camera else 1)  # clean frames need narrow ranges
        self.log_pass_scales = nn.Parameter(tensor(np.outer(_NARROWING, strides)))

    def imitate(self, other: Smoothing) -> None:
        self.axes.start.copy_(tensor(other.axes))
        self.log_pass_scales.data.copy_(
            tensor(np.log2(other.pass_scales[:, : self.log_pass_scales.shape[1]]))
        )
        if self.desaturation.requires_grad and (other.chroma_gains[:, 0] < 1).all():
            # The odds that the darkest chroma fades rise by e⁴ with each unit of desaturation.
            own = self.axes.chroma_gains(0 * self.desaturation.data, self.floor)[:, :1]
            self.desaturation.data.copy_((own.logit() - tensor(other.chroma_gains[:, :1]).logit()) / 4)

    def smoothing(self) -> Smoothing:
        axes = self.axes.matrix()
        strengths = (torch.arange(STEPS, device=axes.device) / 32).clamp(max=HIDDEN_PEAK)
        return Smoothing(
            axes=axes,
            inverse=axes.inverse(),
            floor=axes.new_tensor([self.floor]),
            inverse_ranges=inverse_range(strengths).repeat(3, 1),
            # The largest scale is 1, so that every strength fits the integers.
            pass_scales=2 ** (self.log_pass_scales - self.log_pass_scales.amax(1, keepdim=True)),
            chroma_gains=self.axes.chroma_gains(self.desaturation, self.floor)
            ** int(self.desaturation.requires_grad),
        )
