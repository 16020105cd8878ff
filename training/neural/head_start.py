"""Starts a real camera's filter from the shipped one for its tile, which has seen far more than it will."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from l3.cfa import CFA
from l3.graph.nodes import channel_masks
from l3.models.loading import load, shipped
from l3.models.neural_model import NeuralModel
from l3.training.data.dataset import Examples
from l3.training.neural.learner import Learner, root_matrix
from l3.training.neural.terms import tensor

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
        smoothing = self.model.graph.smoothing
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
    graph, flips = start.model.graph, tuple(2 + axis for axis in start.flips)
    for node in learner.network.nodes:
        layer = graph.nodes[node.shape.name]
        for term, kernel in zip(node.terms, layer.kernels, strict=True):
            kernel = kernel[start.phases] if len(kernel) > 1 else kernel
            kernel = np.flip(kernel.reshape(*kernel.shape[:2], term.side, term.side, -1), flips).reshape(
                kernel.shape
            )
            if layer.operation == "output":
                kernel = np.flip(kernel.reshape(len(kernel), -1, 2, 2, kernel.shape[2]), flips).reshape(
                    kernel.shape
                )
            term.imitate(tensor(np.ascontiguousarray(kernel)))
        if node.bias.requires_grad:
            node.bias.data.copy_(tensor(layer.arrays["bias"]))
    if learner.smoothing and graph.smoothing:
        learner.smoothing.imitate(graph.smoothing)


def _patterns(cfa: CFA, flips: tuple[int, ...]) -> list[bytes]:
    masks = channel_masks(cfa, _TELLING_SIDE).reshape(-1, len(cfa.channels), _TELLING_SIDE, _TELLING_SIDE)
    return [np.flip(mask, tuple(1 + axis for axis in flips)).tobytes() for mask in masks]
