"""Rounds the weights that a device holds in 8 bits, so that their errors cancel, as in GPTQ.

Neighbouring activations are alike, so errors of plain rounding add up, to 0.4 dB on clean frames.
Here the weights that are still free, and at last the bias, make up for each one's error.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from l3.backends.integers import UNITS
from l3.backends.quantise import MAX_BYTE_WEIGHT
from l3.graph.nodes import Graph, Node
from l3.util.arrays import Array

_DAMPING = 0.01  # of the inputs' mean variance, for pictures unlike those that were seen
_STRIDE = 2  # between the blocks that are looked at


def second_moments(layer: Node, values: Mapping[str, Tensor]) -> Array:
    """The sums of products of all that a layer reads, with a constant 1 last."""
    parts = []
    for name, side in layer.sources:
        plane = functional.pad(values[name].float(), (0, 0, *[side // 2] * 4))
        parts.append(plane.unfold(1, side, _STRIDE).unfold(2, side, _STRIDE).movedim(3, 5).flatten(3))
    inputs = functional.pad(torch.cat(parts, 3).flatten(0, 2), (0, 1), value=1).double()
    return (inputs.T @ inputs).cpu().numpy()


def rounded(graph: Graph, layer: Node, moments: Array) -> Node:
    """The layer with weights that `quantise` leaves as they are."""
    counts = [kernel.shape[2] for kernel in layer.kernels]
    sources = (graph.nodes[name] for name, _ in layer.sources)
    units = np.repeat([UNITS[source.operation](source).size for source in sources], counts)
    weights = layer.weights[0].astype(np.float64) * units
    finest = UNITS["gate"](layer).size if layer.operation == "gate" else 2.0**-24
    steps = 2 ** np.ceil(np.log2((np.abs(weights).max(1) / MAX_BYTE_WEIGHT).clip(finest)))

    means = moments[-1, :-1] / moments[-1, -1] / units
    covariance = moments[:-1, :-1] / moments[-1, -1] / np.outer(units, units) - np.outer(means, means)
    covariance += (_DAMPING * covariance.diagonal().mean() + 1) * np.eye(len(units))
    shares, before = np.linalg.cholesky(np.linalg.inv(covariance)), weights @ means
    for number, column in enumerate(weights.T):
        nearest = np.rint(column / steps).clip(-MAX_BYTE_WEIGHT, MAX_BYTE_WEIGHT) * steps
        later = shares[number + 1 :, number] / shares[number, number]
        weights[:, number + 1 :] -= np.outer(column - nearest, later)
        column[:] = nearest
    kernels = np.split((weights / units).astype(np.float32)[None], np.cumsum(counts)[:-1], 2)
    bias = (layer.arrays["bias"] + before - weights @ means).astype(np.float32)
    return replace(layer, kernels=tuple(map(np.ascontiguousarray, kernels)), arrays={"bias": bias})
