"""Which layers a neural filter has, and where their weights start."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch

from l3.cfa import CFA
from l3.graph.check import MAX_PATCH
from l3.graph.nodes import MOSAIC, STRENGTHS, VARIANCE, channel_masks, phase_shape
from l3.specs import Input
from l3.training.data.dataset import Examples
from l3.training.neural.flat_response import FlatResponse
from l3.training.neural.network import Network, Node
from l3.training.neural.terms import Interpolation, Taps, Term, WholeBlock, channel_means
from l3.util.arrays import Array

_TONE_KNOTS = 8
_FEW_CHANNELS = 6
_FIRST_STRENGTHS = 2.1, 0.9, 1.1  # with these, smoothing starts near where a table's ends up


@dataclass(frozen=True)
class Size:
    """A first stage gates `responses` to a `patch`; each later one gates a 3×3 step on the `state`."""

    responses: int
    width: int  # of the gate network
    patch: int  # pixels a side, as are the next two
    gate_patch: int
    base_patch: int
    later_stages: int = 0
    state: int = 12

    def covering(self, cfa: CFA) -> "Size":
        """The same for a 2×2 tile. Others need more responses, and patches that reach every channel."""
        if max(cfa.shape) <= 2:
            return self
        sides = range(4, MAX_PATCH + 1, 2)
        least = next(side for side in sides if channel_masks(cfa, side).any(2).all())
        if channel_masks(cfa, 2).sum(2).max() == 4:  # colours come in blocks, as in quad Bayer
            least += 2
        return replace(
            self,
            responses=max(self.responses, 24),
            width=max(self.width, 16) if self.later_stages else self.width,
            patch=min(max(self.patch, least + 4), MAX_PATCH),
            gate_patch=min(max(self.gate_patch, least + 2), MAX_PATCH),
            base_patch=min(max(self.base_patch, least + 2), MAX_PATCH),
        )


class _Builder:
    def __init__(self, input: Input) -> None:
        self.phases = math.prod(phase_shape(input.cfa))
        self.nodes: dict[str, Node] = {}

    def add(
        self,
        name: str,
        operation: str,
        *terms: Term,
        operand: str | None = None,
        bias: Array | float = 0.0,
        **settings: float,
    ) -> str:
        width = terms[0].kernel().shape[1] if terms else 1
        self.nodes[name] = Node(name, operation, np.zeros(width) + bias, terms, operand, **settings)
        return name

    def log(self, source: str) -> str:
        name, zeros = f"log {source}", np.zeros(self.width(source))
        self.nodes[name] = Node(name, "log", zeros, [Term(source, 1, None)], "noise")
        return name

    def width(self, name: str) -> int:
        return len(self.nodes[name].bias)

    def mix(
        self,
        source: str,
        outputs: int,
        gain: float,
        *,
        side: int = 1,
        phased: bool = False,
        fixed: Array | None = None,
    ) -> Term:
        inputs = side**2 * self.width(source)
        start = torch.randn(1, outputs, inputs) * gain / inputs**0.5
        return Term(source, side, start.repeat(self.phases if phased else 1, 1, 1), fixed)


def build(
    examples: Examples, size: Size, flat: FlatResponse, smoothing_floor: float | None, least_noise: float
) -> Network:
    """The network for some examples. With a `smoothing_floor`, it also says how far to smooth."""
    cfa, net, pixels = examples.input.cfa, _Builder(examples.input), 4 * len(examples.output.channels)
    clues = _add_clues(net, examples, flat, max(size.gate_patch, 6), smoothing_floor, least_noise)
    features = net.add("features", "linear", Taps(cfa, size.width, size.gate_patch, 1))
    responses = net.add("responses 0", "linear", Taps(cfa, size.responses, size.patch, 1))
    evidence = [net.mix(net.log(features), size.width, 1.4), *(net.mix(c, size.width, 0.3) for c in clues)]
    state = ""
    for stage in range(size.later_stages + 1):
        own = net.add(f"own {stage}", "hidden", *evidence)
        around = net.add(f"around {stage}", "hidden", net.mix(own, size.width, 0.7, side=3), operand=own)
        gated = net.add(f"gated {stage}", "gate", net.mix(around, size.responses, 0.5), operand=responses)
        if stage < size.later_stages:
            kept: Term = Taps(cfa, size.state, size.patch - 2, 0.5)
            earlier = net.mix(state, size.state, 0, fixed=np.eye(size.state)[None]) if state else kept
            change = net.mix(gated, size.state, 0.3 if state else 1, phased=True)
            state = net.add(f"state {stage}", "linear", change, earlier)
            responses = net.add(f"responses {stage + 1}", "linear", net.mix(state, size.responses, 1, side=3))
            carried = net.mix(around, size.width, 0, fixed=np.eye(size.width)[None] / 2)
            evidence = [net.mix(net.log(responses), size.width, 1.4), carried]
    # In the dark, detail within a block is noise that smoothing cannot reach. So all of it is gated.
    gate_all = flat.varies and smoothing_floor is not None
    detail = [net.mix(gated, pixels, 0.05, phased=True)]
    if state:
        kept = net.mix(state, pixels // 4 if gate_all else pixels, 0.05, phased=True)
        detail.append(WholeBlock(state, 1, kept.weight) if gate_all else kept)
    colour = _add_colour(net, examples, flat, around) if flat.varies else []
    if smoothing_floor is not None:
        # Smoothing stops sooner as the ratio of signal to noise, the last clue, rises.
        by_snr = np.zeros((1, 3, net.width(clues[0])))
        by_snr[..., -1] = 2 / 3
        strengths = net.mix(around, 3, 0), net.mix(clues[0], 3, 0, fixed=by_snr)
        net.add(STRENGTHS, "hidden", *strengths, bias=np.array(_FIRST_STRENGTHS))
    net.add(
        "image",
        "output",
        Interpolation(cfa, size.base_patch, flat.matrix, flat.free, gate_all),
        *detail,
        *colour,
    )
    return Network(list(net.nodes.values()))


def _add_clues(
    net: _Builder,
    examples: Examples,
    flat: FlatResponse,
    side: int,
    smoothing_floor: float | None,
    least_noise: float,
) -> list[str]:
    """The noise, and for a sensor each channel's level over that noise and its room below clipping."""
    if not examples.linear:
        net.add("noise", "noise", operand=VARIANCE, least=least_noise)
        return []
    cfa, count = examples.input.cfa, len(flat.grey)
    net.add("means", "linear", Term(MOSAIC, side, None, channel_means(cfa, side)), peak=1)
    shares = np.bincount(cfa.indices(*cfa.shape).ravel()) / math.prod(cfa.shape)
    net.add("noise", "noise", _on_means(shares[None]), operand=VARIANCE, least=least_noise)
    floors = np.append(np.zeros(count), smoothing_floor or 0)
    clues = [net.add("levels", "linear", _on_means(np.vstack([np.eye(count), flat.grey])), bias=floors)]
    if flat.varies:
        ceilings = np.minimum(examples.input.neutral, 1)
        clues.append(net.add("headroom", "linear", _on_means(-np.eye(count)), bias=ceilings))
    return [net.log(clue) for clue in clues]


def _add_colour(net: _Builder, examples: Examples, flat: FlatResponse, hidden: str) -> list[Term]:
    """Gated colour: another matrix in dim light, or once a channel clips. A neutral field is left alone."""
    count, outputs = len(flat.grey), len(examples.output.channels)
    net.add("if grey", "linear", _on_means(np.outer(examples.input.neutral, flat.grey)), peak=1)
    copies = np.tile(np.eye(count), (3 if count <= _FEW_CHANNELS else 1, 1))
    net.add("chroma", "linear", _on_means(copies), Term("if grey", 1, None, -copies[None]))
    net.add("gated chroma", "gate", net.mix(hidden, len(copies), 0.1), operand="chroma", bias=0.5)
    terms: list[Term] = [WholeBlock("gated chroma", 1, 0.03 * torch.randn(1, outputs, len(copies)))]
    if examples.tone_curve:
        # Greys that clip an octave apart add up to any curve.
        net.add("knots", "linear", _on_means(np.outer(2.0 ** np.arange(_TONE_KNOTS), flat.grey)), peak=1)
        terms.append(WholeBlock("knots", 1, torch.zeros(1, outputs, _TONE_KNOTS)))
    return terms


def _on_means(matrix: Array) -> Term:
    return Term("means", 1, None, matrix[None])
