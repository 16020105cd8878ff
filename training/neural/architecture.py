"""Which layers a neural filter has, and where their weights start."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch

from l3.cfa import CFA
from l3.graph.check import MAX_PATCH
from l3.graph.nodes import (
    HISTORY_PEAK,
    MOSAIC,
    NEXT_MEMORY,
    STATE,
    STRENGTHS,
    VARIANCE,
    channel_masks,
)
from l3.training.data.dataset import Examples
from l3.training.neural.builder import Builder
from l3.training.neural.flat_response import FlatResponse
from l3.training.neural.fusion import ALONE, Fusion, add_cleanings, add_state
from l3.training.neural.network import Network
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
    fusion: Fusion | None = None  # of a temporal filter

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


def build(
    examples: Examples, size: Size, flat: FlatResponse, smoothing_floor: float | None, least_noise: float
) -> Network:
    """The network for some examples. With a `smoothing_floor`, it also says how far to smooth."""
    cfa, net, pixels = examples.input.cfa, Builder(examples.input.cfa), 4 * len(examples.output.channels)
    clues = []
    if examples.linear and not (size.fusion and not examples.noise.shot and smoothing_floor is None):
        clues = _add_clues(net, examples, flat, max(size.gate_patch, 6), smoothing_floor, least_noise)
    else:
        net.add("noise", "noise", operand=VARIANCE, least=least_noise)
    features = net.add("features", "linear", Taps(cfa, size.width, size.gate_patch, 1))
    responses = net.add("responses 0", "linear", Taps(cfa, size.responses, size.patch, 1))
    evidence = [net.mix(net.log(features), size.width, 1.4), *(net.mix(c, size.width, 0.3) for c in clues)]
    state = ""
    for stage in range(size.later_stages + 1):
        around = net.judge(stage, *evidence)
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
    means, gates = "means", [around]
    if size.fusion:
        channels = np.eye(len(cfa.channels))
        detail = [
            net.mix(name, 4 * len(channels), 0.05, phased=True) for name in filter(None, [gated, state])
        ]
        smooth = Interpolation(cfa, size.base_patch, channels, 0 * channels, False)
        net.add(ALONE, "linear", smooth, *detail, peak=HISTORY_PEAK)
        picture, gated, around = add_cleanings(net, size.fusion, add_state(net, size.fusion, around))
        gates += around, NEXT_MEMORY
        spread = np.full((4, 4), 1 / 4) if gate_all else np.eye(4)
        image = [Term(picture, 1, None, np.kron(flat.matrix, spread)[None]), net.mix(gated, pixels, 0.05)]
        if flat.varies:
            nearby = np.kron(np.outer([1, 2, 1], [1, 2, 1]).ravel() / 64, channels.repeat(4, 1))
            means = net.add("means of state", "linear", Term(STATE, 3, None, nearby[None]), peak=1)
    else:
        image = [net.mix(gated, pixels, 0.05, phased=True)]
        if state:
            kept = net.mix(state, pixels // 4 if gate_all else pixels, 0.05, phased=True)
            image.append(WholeBlock(state, 1, kept.weight) if gate_all else kept)
    colour = _add_colour(net, examples, flat, around, means) if flat.varies else []
    if smoothing_floor is not None:
        # Smoothing stops sooner as the ratio of signal to noise, the last clue, rises.
        by_snr = np.zeros((1, 3, net.width(clues[0])))
        by_snr[..., -1] = 2 / 3
        strengths = *(net.mix(gate, 3, 0) for gate in gates), net.mix(clues[0], 3, 0, fixed=by_snr)
        net.add(STRENGTHS, "hidden", *strengths, bias=np.array(_FIRST_STRENGTHS))
    if not size.fusion:
        image.insert(0, Interpolation(cfa, size.base_patch, flat.matrix, flat.free, gate_all))
    net.add("image", "output", *image, *colour)
    return Network(list(net.nodes.values()))


def _add_clues(
    net: Builder,
    examples: Examples,
    flat: FlatResponse,
    side: int,
    smoothing_floor: float | None,
    least_noise: float,
) -> list[str]:
    """A sensor's noise, and each channel's level over that noise and its room below clipping."""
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


def _add_colour(net: Builder, examples: Examples, flat: FlatResponse, hidden: str, means: str) -> list[Term]:
    """Gated colour: another matrix in dim light, or once a channel clips. A neutral field is left alone."""
    count, outputs = len(flat.grey), len(examples.output.channels)
    net.add("if grey", "linear", _on_means(np.outer(examples.input.neutral, flat.grey), means), peak=1)
    copies = np.tile(np.eye(count), (3 if count <= _FEW_CHANNELS else 1, 1))
    net.add("chroma", "linear", _on_means(copies, means), Term("if grey", 1, None, -copies[None]))
    net.add("gated chroma", "gate", net.mix(hidden, len(copies), 0.1), operand="chroma", bias=0.5)
    terms: list[Term] = [WholeBlock("gated chroma", 1, 0.03 * torch.randn(1, outputs, len(copies)))]
    if examples.tone_curve:
        # Greys that clip an octave apart add up to any curve.
        net.add(
            "knots", "linear", _on_means(np.outer(2.0 ** np.arange(_TONE_KNOTS), flat.grey), means), peak=1
        )
        terms.append(WholeBlock("knots", 1, torch.zeros(1, outputs, _TONE_KNOTS)))
    return terms


def _on_means(matrix: Array, means: str = "means") -> Term:
    return Term(means, 1, None, matrix[None])
