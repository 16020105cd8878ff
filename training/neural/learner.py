"""A neural filter while it learns: its network, its smoothing, and the graph that they make."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn

from l3.backends.floats import Variance
from l3.graph.nodes import HISTORY, IMAGE, MEMORY, MOSAIC, NEXT_MEMORY, STATE, VARIANCE, Graph
from l3.graph.operations import MAX_ROOT_CHANNELS, PEAKS
from l3.specs import Noise, Output
from l3.training.data.dataset import Batch, Examples
from l3.training.neural.architecture import Size, build
from l3.training.neural.flat_response import fit_flat_response
from l3.training.neural.network import Tensors
from l3.training.neural.rounding import rounded, second_moments
from l3.training.neural.smoothing import LearnedSmoothing, luma_floor
from l3.util.arrays import Array

# A photograph's detail under a few codes tells the gate nothing; a sensor's is lost in 16-bit signals.
_PHOTOGRAPH_NOISE, _ROUNDING_CODES, _FINEST_SIGNAL = 2.0**-7, 0.3, 2.0**-13
_FINEST_ROOT, _ROOT_FLOOR = 2.0**-13, 2.0**-12  # a root's knee keeps it above its noise, so its floor is low
_STRESS_SIDE = 96
_HEADROOM = 1.25  # over the largest signal that was seen


def root_matrix(examples: Examples) -> Array | None:
    """The matrix from the channels' levels to the output, if the examples suit the square root."""
    matrix, neutral = examples.channels_to_output, np.array(examples.input.neutral)
    if matrix is None or not len(matrix) == len(neutral) <= MAX_ROOT_CHANNELS or neutral.max() > 1 + 1e-6:
        return None
    return np.asarray(matrix / neutral, np.float32)


class _Roots(Examples):
    """What layers on roots take and give: the channels themselves, with the same noise at every level."""

    def __init__(self, examples: Examples) -> None:
        channels, noise = examples.input.cfa.channels, examples.noise
        self.input = replace(examples.input, neutral=(1.0,) * len(channels))
        self.any_camera = examples.any_camera
        self.output = Output("camera", channels, self.input.neutral)
        self.noise = Noise(0, math.sqrt(max(noise.shot, noise.read**2, 2.0**-24)) / 2)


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
        self.input, self.noise, self.root_matrix = examples.input, examples.noise, root_matrix(examples)
        rounding = max(_ROUNDING_CODES / examples.input.span, _FINEST_SIGNAL)
        if self.root_matrix is not None:
            examples, rounding, floor = _Roots(examples), _FINEST_ROOT, floor or _ROOT_FLOOR
        self.outputs = (STATE, NEXT_MEMORY) if size.fusion else ()
        flat = fit_flat_response(examples, rng)
        self.smoothing = (
            LearnedSmoothing(examples, passes, floor or luma_floor(examples, rng)) if passes else None
        )
        floor = self.smoothing.floor if self.smoothing else None
        self.network = build(examples, size, flat, floor, rounding if examples.linear else _PHOTOGRAPH_NOISE)
        self.moments: dict[str, Array] = {}
        self._watching = False

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Note what the layers with 8-bit weights read meanwhile, by which `frozen` rounds those."""
        self.moments, self._watching = {}, True
        try:
            yield
        finally:
            self._watching = False

    def forward(self, batch: Batch) -> Tensor:
        """The N×O×H×W images of the crops, from `network.border` pixels into them."""
        return self.run(self.graph(), batch.mosaics, batch.noises)[IMAGE].contiguous()

    def graph(self) -> Graph:
        """With tensors for its arrays."""
        matrix = None if self.root_matrix is None else next(self.parameters()).new_tensor(self.root_matrix)
        layers = [node.layer() for node in self.network.nodes]
        return Graph.of(
            self.input.cfa,
            layers,
            self.smoothing.smoothing() if self.smoothing else None,
            matrix,
            outputs=self.outputs,
        )

    def run(
        self,
        graph: Graph,
        mosaics: Array,
        noises: Array,
        given: Mapping[str, Tensor] | None = None,
        *,
        keep: bool = False,
    ) -> dict[str, Tensor]:
        """For N×H×W mosaics, N×2 shot and read noises, and further inputs as pictures like the image."""
        pixels = next(self.parameters()).new_tensor(mosaics[:, None])
        shot, read = pixels.new_tensor(noises.T)[..., None, None, None]
        inputs = {MOSAIC: pixels, VARIANCE: Variance(shot, read.square()), **(given or {})}
        tensors = Tensors(graph, self.network.border, pixels)
        if self._watching:
            values = tensors.run(inputs, keep=True)
            for name in self.network.learned_in_bytes:
                self.moments[name] = self.moments.get(name, 0) + second_moments(graph.nodes[name], values)
        return tensors.run(inputs, keep=keep)

    @torch.no_grad()
    def frozen(self) -> Graph:
        """The weights as they are, with each signal's range set by the harshest patterns there are."""
        graph = self.graph()
        mosaics, noises = self._stress()
        values = self.run(graph, mosaics, noises, self._harsh_past(mosaics), keep=True)
        for node in graph.nodes.values():
            settings = node.settings
            if node.operation == "linear" and not settings:
                largest = _HEADROOM * float(values[node.name].abs().max())
                settings = {"peak": next((peak for peak in PEAKS if peak >= largest), PEAKS[-1])}
            kernels = tuple(map(_copied, node.kernels))
            arrays = {key: _copied(array) for key, array in node.arrays.items()}
            graph = graph.with_node(replace(node, kernels=kernels, arrays=arrays, settings=settings))
        for name, moments in self.moments.items():
            if np.isfinite(moments).all():
                graph = graph.with_node(rounded(graph, graph.nodes[name], moments))
        return graph

    def _harsh_past(self, mosaics: Array) -> dict[str, Tensor]:
        """A history that has nothing to do with the mosaics."""
        if not self.outputs:
            return {}
        border, periods = self.network.border, (math.lcm(2, size) for size in self.input.cfa.shape)
        height, width = ((_STRESS_SIDE - 2 * border) // period * period for period in periods)
        past = next(self.parameters()).new_tensor(mosaics[:, None, -height:, -width:].clip(0, 1))
        return {HISTORY: past.flip(2).expand(-1, len(self.input.cfa.channels), -1, -1), MEMORY: 4 * past}

    def _stress(self) -> tuple[Array, Array]:
        """Black and white at random, in squares of 1 to 4 pixels, with the usual noise and hardly any."""
        lit, places = np.random.default_rng(0).integers(2, size=(_STRESS_SIDE,) * 2), np.arange(_STRESS_SIDE)
        codes = np.stack([lit[places // k][:, places // k] for k in range(1, 5)] * 2) * self.input.span
        return self.input.normalise(codes + self.input.black_level), np.outer(
            [1] * 4 + [1e-3] * 4, [self.noise.shot, self.noise.read]
        )


def _copied(values: Tensor) -> Array:
    return values.detach().cpu().numpy().copy()
