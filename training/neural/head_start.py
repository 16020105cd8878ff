"""Starts a filter from another: the caller's, or for a real camera the shipped one for its tile."""

from dataclasses import dataclass
from itertools import takewhile
from typing import Any

import numpy as np

from l3.cfa import CFA
from l3.errors import L3Error
from l3.graph.nodes import HISTORY, MOSAIC, Graph, channel_masks
from l3.models.base import Model
from l3.models.loading import load, shipped
from l3.training.data.dataset import Examples
from l3.training.neural.architecture import Size
from l3.training.neural.fusion import ALONE, Fusion
from l3.training.neural.learner import Learner, root_matrix
from l3.training.neural.terms import tensor

_TELLING_SIDE = 16  # pixels that tell the phases of a tile apart


@dataclass(frozen=True)
class HeadStart:
    """The other filter, mirrored along `flips`, sees at each of `phases` what the new one sees in turn."""

    graph: Graph
    flips: tuple[int, ...]
    phases: list[int]
    whole: bool  # whether its layers give what the new ones must; or else its last ones are of no use

    @property
    def size(self) -> Size:
        nodes = self.graph.nodes
        stages = sum(name.startswith("state ") for name in nodes)
        patches = (
            nodes[name].sources[0][1]
            for name in ("responses 0", "features", ALONE if ALONE in nodes else "image")
        )
        patch, gate_patch, base_patch = patches
        responses, width, state = nodes["responses 0"].width, nodes["features"].width, nodes.get("state 0")
        cleanings = tuple(node.width for name, node in nodes.items() if name.startswith("blemishes "))
        fusion = Fusion(nodes["own fusion"].width, nodes["updates"].width, cleanings) if cleanings else None
        return Size(
            responses, width, patch, gate_patch, base_patch, stages, state.width if state else 0, fusion
        )

    @property
    def passes(self) -> int:
        return self.graph.smoothing.passes if self.graph.smoothing else 0

    @property
    def floor(self) -> float | None:
        """Of the smoothing's luma, with which the strengths were learned."""
        return float(self.graph.smoothing.floor[0]) if self.graph.smoothing and self.whole else None


def head_start(examples: Examples, given: Model | None, temporal: bool = False) -> HeadStart | None:
    if given is None:
        names = shipped() if examples.head_start and root_matrix(examples) is not None else ()
        starts = (_aligned(load(name), examples) for name in names if name.endswith("-linear"))
        return next(filter(None, starts), None)
    model = given.neural_filter
    if (
        model is None
        or not {"responses 0", "features", "image"} <= model.graph.nodes.keys()
        or (model.graph.is_temporal and not temporal)
    ):
        raise L3Error(
            "the model to start from is not one neural filter for single frames, of version 0.2 or later. "
            "Give one, such as bayer-linear or one light of a model, or leave start out."
        )
    if start := _aligned(model, examples):
        return start
    raise L3Error(
        f"the model to start from is for another tile: {model.input.cfa}, and not {examples.input.cfa}. "
        "Give one for this tile, or leave start out."
    )


def imitate(learner: Learner, start: HeadStart) -> None:
    """Take every weight that has the same place and shape in both filters."""
    graph, flips = start.graph, tuple(2 + axis for axis in start.flips)
    # On roots, a filter for single frames is all of a temporal one's first part, which then need not learn.
    is_part = bool(learner.outputs) and not graph.is_temporal
    is_whole_part = is_part and start.whole and bool(graph.root_bits)
    renamed = {"image": "", ALONE: "image" if is_whole_part else ""} if is_part else {}
    for node in learner.network.nodes:
        layer = graph.nodes.get(renamed.get(node.shape.name, node.shape.name))
        if layer is None or not layer.kernels or (layer.operation == "output" and not start.whole):
            continue
        sources = (MOSAIC if graph.kind(source) == "pixels" else source for source, _ in layer.sources)
        kernels = dict(zip(sources, layer.kernels, strict=True))
        for term in node.terms:
            kernel = kernels.get(term.source)
            if kernel is None or kernel.shape != term.kernel().shape:
                continue
            shape, kernel = kernel.shape, kernel[start.phases] if len(kernel) > 1 else kernel
            kernel = np.flip(kernel.reshape(*shape[:2], term.side, term.side, -1), flips)
            if layer.operation == "output":
                kernel = np.flip(kernel.reshape(len(kernel), -1, 2, 2, shape[2]), flips)
            term.imitate(tensor(np.ascontiguousarray(kernel.reshape(shape))))
        if node.bias.requires_grad and layer.width == node.shape.width:
            node.bias.data.copy_(tensor(layer.arrays["bias"]))
    for node in takewhile(lambda node: is_whole_part and node.shape.name != HISTORY, learner.network.nodes):
        node.requires_grad_(False)
    if learner.smoothing and graph.smoothing and start.whole:
        learner.smoothing.imitate(graph.smoothing)


def _aligned(model: Any, examples: Examples) -> HeadStart | None:
    """None unless a mirror image of the neural model's tile is that of the examples."""
    cfa, own = examples.input.cfa, _patterns(examples.input.cfa, ())
    # Layers on roots give the channels themselves, whatever the outputs are.
    on_roots = bool(model.graph.root_bits), root_matrix(examples) is not None
    first, second = (
        (each.space, each.channels, each.wavelengths_nm) for each in (model.output, examples.output)
    )
    whole = all(on_roots) or (not any(on_roots) and first == second)
    mirrorings = ((), (0,), (1,), (0, 1))[: 1 if model.graph.is_temporal else 4]
    for flips in mirrorings if model.input.cfa.channels == cfa.channels else ():
        known = _patterns(model.input.cfa, flips)
        if own == known if model.graph.is_temporal else sorted(own) == sorted(known):
            phases = list(range(len(own))) if own == known else [known.index(pattern) for pattern in own]
            return HeadStart(model.graph, flips, phases, whole)
    return None


def _patterns(cfa: CFA, flips: tuple[int, ...]) -> list[bytes]:
    masks = channel_masks(cfa, _TELLING_SIDE).reshape(-1, len(cfa.channels), _TELLING_SIDE, _TELLING_SIDE)
    return [np.flip(mask, tuple(1 + axis for axis in flips)).tobytes() for mask in masks]
