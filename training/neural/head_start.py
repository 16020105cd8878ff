"""Starts a real camera's filter from the shipped one for its tile, which has seen far more than it will."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from l3.cfa import CFA
from l3.models.loading import load, shipped
from l3.models.neural_model import NeuralModel
from l3.neural.layers import MOSAIC, Layer, channel_masks
from l3.training.data.dataset import Examples
from l3.training.neural.learner import Learner
from l3.training.neural.roots import root_matrix
from l3.training.neural.terms import tensor
from l3.util.arrays import Array

_TELLING_SIDE = 8  # pixels that tell the phases of any shipped tile apart


@dataclass(frozen=True)
class HeadStart:
    """The shipped filter, mirrored along `flips`, sees at each of `phases` what the new one sees in turn."""

    model: NeuralModel
    flips: tuple[int, ...]
    phases: list[int]

    @property
    def floor(self) -> float | None:
        """Of the smoothing's luma, with which the strengths were learned."""
        smoothing = self.model.filter.smoothing
        return float(smoothing.floor[0]) if smoothing else None


def shipped_for(examples: Examples) -> HeadStart | None:
    cfa = examples.input.cfa
    for name in shipped() if examples.head_start and root_matrix(examples) is not None else ():
        if name.endswith("-linear"):
            model = cast(NeuralModel, load(name))
            for flips in ((), (0,), (1,), (0, 1)) if model.input.cfa.origin_of(cfa) else ():
                known = _patterns(model.input.cfa, flips)
                if all(pattern in known for pattern in _patterns(cfa, ())):
                    return HeadStart(model, flips, [known.index(pattern) for pattern in _patterns(cfa, ())])
    return None


def imitate(learner: Learner, start: HeadStart) -> None:
    """Both filters give the roots of R, G and B, so they have the same layers."""
    filter = start.model.filter
    layers = {layer.name: layer for layer in filter.layers}
    for node in learner.network.nodes:
        kernels = {} if node.operation == "log" else _kernels(layers[node.name], layers, start)
        for term in node.terms if kernels else ():
            kernel = kernels[term.source]
            if node.operation == "output":
                pixels = kernel.reshape(len(kernel), -1, 2, 2, kernel.shape[2])
                kernel = np.flip(pixels, tuple(2 + axis for axis in start.flips)).reshape(kernel.shape)
            term.imitate(tensor(np.ascontiguousarray(kernel)))
        if node.bias.requires_grad:
            node.bias.data.copy_(tensor(layers[node.name].bias))
    if learner.smoothing and filter.smoothing:
        learner.smoothing.imitate(filter.smoothing)


def _kernels(layer: Layer, layers: dict[str, Layer], start: HeadStart) -> dict[str, Array]:
    """By source, a layer's weights for the new tile."""
    weights = layer.weights[start.phases] if len(layer.weights) > 1 else layer.weights
    kernels = {}
    for source, side in layer.sources:
        count = side**2 * (1 if source == MOSAIC else layers[source].width)
        own, weights = weights[..., :count], weights[..., count:]
        squares = own.reshape(*own.shape[:2], side, side, -1)
        kernels[source] = np.flip(squares, tuple(2 + axis for axis in start.flips)).reshape(own.shape)
    return kernels


def _patterns(cfa: CFA, flips: tuple[int, ...]) -> list[bytes]:
    masks = channel_masks(cfa, _TELLING_SIDE).reshape(-1, len(cfa.channels), _TELLING_SIDE, _TELLING_SIDE)
    return [np.flip(mask, tuple(1 + axis for axis in flips)).tobytes() for mask in masks]
