"""From three colours a pixel to the one that a Bayer frame has there: in an image, or in a model's weights.

A block of 2×2 pixels is one Bayer tile. So each of its pixels keeps only the weights of its own colour, and
the result is an ordinary table or neural filter with one output. Infrared, after the colours, stays whole.
"""

from dataclasses import replace

import numpy as np

from l3.cfa import CFA
from l3.graph.nodes import Graph
from l3.table.geometry import dihedral_order
from l3.table.table import Table
from l3.util.arrays import Array

BAYER = CFA.parse("RGGB")


def sampled_image(image: Array) -> Array:
    """H×W×3 to H×W×1, or with infrared H×W×4 to H×W×2."""
    return np.dstack([BAYER.sample(image[..., :3]), image[..., 3:]])


def sampled_filter(graph: Graph) -> Graph:
    """The same filter with a narrower last layer."""
    last = graph.layers[-1]
    rows = (4 * _kept(last.width // 4) + np.arange(4)[:, None]).T.ravel()
    kernels, bias = tuple(kernel[:, rows] for kernel in last.kernels), last.arrays["bias"][rows]
    return graph.with_node(replace(last, width=len(rows), kernels=kernels, arrays={"bias": bias}))


def sampled_table(table: Table) -> Table:
    """A table with fewer outputs and no symmetries, since a turned block has its colours elsewhere."""
    geometry, kept = replace(table.geometry, symmetric=False), _kept(table.bias.shape[1])
    turns = [table.geometry.phase_symmetries[phases[0]] for phases in geometry.class_phases]
    features, index, filters = [], [], list[Array]()
    for phase_class, symmetry in turns:
        taps, pixels = (np.argsort(dihedral_order(side, symmetry)) for side in (geometry.patch, 2))
        used, places = np.unique(table.index[phase_class], return_inverse=True)
        features.append(table.gate.features[phase_class][:, taps])
        index.append(places + sum(map(len, filters)))
        filters.append(table.filters[used][:, pixels[:, None], kept][..., taps])
    scores = table.gate.scores[[phase_class for phase_class, _ in turns]]
    return Table(
        geometry,
        table.contexts,
        replace(table.gate, features=np.array(features), scores=scores),
        np.array(index, np.int32),
        np.concatenate(filters),
        table.bias[:, kept[0]],
    )


def _kept(outputs: int) -> Array:
    """The outputs that each pixel of a block keeps: 4 × (outputs − 2)."""
    return np.array([[colour, *range(3, outputs)] for colour in BAYER.indices(2, 2).ravel()])
