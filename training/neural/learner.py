"""A neural filter while it learns: its network, its smoothing, and the way from those to a `Filter`."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from l3.neural.filter import Filter
from l3.neural.layers import STRENGTHS, inverse_range
from l3.neural.square_root import Curve
from l3.table.smoothing import Smoothing
from l3.training.data.dataset import Batch, Examples
from l3.training.neural.architecture import Size, build
from l3.training.neural.flat_response import fit_flat_response
from l3.training.neural.roots import Roots, root_matrix
from l3.training.neural.smoothing import LearnedSmoothing, luma_floor

# A photograph's detail under a few codes tells the gate nothing; a sensor's is lost in 16-bit signals.
_PHOTOGRAPH_NOISE, _ROUNDING_CODES, _FINEST_SIGNAL = 2.0**-7, 0.3, 2.0**-13
_FINEST_ROOT, _ROOT_FLOOR = 2.0**-13, 2.0**-12  # a root's knee keeps it above its noise, so its floor is low
_STRESS_SIDE = 96


class Learner(nn.Module):
    def __init__(
        self,
        examples: Examples,
        size: Size,
        passes: int,
        rng: np.random.Generator,
        floor: float | None = None,
    ) -> None:
        """`floor` is that of the smoothing's luma, if it should not follow the examples' noise."""
        super().__init__()
        self.root_matrix, self.roots = root_matrix(examples), None
        if self.root_matrix is not None:
            examples = self.roots = Roots(examples)
        self.input, self.noise = examples.input, examples.noise
        rounding = _FINEST_ROOT if self.roots else max(_ROUNDING_CODES / examples.input.span, _FINEST_SIGNAL)
        self.least_noise = rounding if examples.linear else _PHOTOGRAPH_NOISE
        self.flat = fit_flat_response(examples, rng)
        self.smoothing = None
        if passes:
            floor = floor or (_ROOT_FLOOR if self.roots else luma_floor(examples, rng))
            self.smoothing = LearnedSmoothing(examples, passes, floor)
        floor = self.smoothing.floor if self.smoothing else None
        self.network = build(examples, size, self.flat, floor)

    def forward(self, batch: Batch) -> Tensor:
        """The N×O×H×W images of the crops, from `network.border` pixels into them."""
        if not self.roots:
            return self._filtered(batch)
        roots = self._filtered(self.roots.of(batch))
        curve = Curve(*(roots.new_tensor(part[..., None]) for part in self.roots.curve(batch.noises)))
        return torch.einsum("oc,ncyx->noyx", roots.new_tensor(self.root_matrix), curve.square(roots))

    def _filtered(self, batch: Batch) -> Tensor:
        planes = self._planes(batch)
        image = functional.pixel_shuffle(planes["image"].permute(0, 3, 1, 2), 2)
        if not self.smoothing:
            return image
        ranges = inverse_range(planes[STRENGTHS].float().movedim(3, 0).contiguous())
        planar = image.transpose(0, 1).contiguous()
        smoothed: Tensor = self.smoothing.smoothing().apply(planar, 2, torch, inverse_ranges=ranges)
        return smoothed.transpose(0, 1)

    @torch.no_grad()
    def filter(self) -> Filter:
        """The weights as they are, with each signal's range set by the harshest patterns there are."""
        planes = self._planes(self._stress())
        layers = tuple(node.layer(float(planes[node.name].abs().max())) for node in self.network.nodes)
        smoothing = None
        if self.smoothing:
            parts = vars(self.smoothing.smoothing()).values()
            smoothing = Smoothing(*(part.cpu().contiguous().numpy() for part in parts))
        return Filter(self.input.cfa, layers, self.least_noise, smoothing, self.root_matrix, bool(self.roots))

    def _planes(self, batch: Batch) -> dict[str, Tensor]:
        device = next(self.parameters()).device
        shot, read = torch.tensor(batch.noises.T, dtype=torch.float32, device=device)[..., None, None, None]
        mosaics = torch.from_numpy(batch.mosaics).to(device)
        return self.network.forward(mosaics, shot, read.square() + self.least_noise**2)

    def _stress(self) -> Batch:
        """Black and white at random, in squares of 1 to 4 pixels."""
        rng, places = np.random.default_rng(0), np.arange(_STRESS_SIDE)
        lit = rng.integers(2, size=(_STRESS_SIDE, _STRESS_SIDE)) * self.input.span + self.input.black_level
        mosaics = self.input.normalise(np.stack([lit[places // k][:, places // k] for k in range(1, 5)]))
        return Batch(mosaics, mosaics[..., None], mosaics, np.array([[self.noise.shot, self.noise.read]]))
