"""The layers by which a temporal filter learns from its history, in the tile's own channels.

    innovation = mosaic − history sampled by the tile
    state      = alone + trust × (history − alone) + M · (R · (trust × innovation) × gates)
    picture    = the state, cleaned

The history is the last state, moved with the scene. It is kept before it is cleaned, so that smoothing does
not pile up. The gate leaves itself a note at each pixel, from which it learns what the state is worth.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from l3.graph.nodes import HISTORY, HISTORY_PEAK, MEMORY, MOSAIC, NEXT_MEMORY, STATE, channel_masks
from l3.training.neural.builder import Builder
from l3.training.neural.network import Node
from l3.training.neural.terms import Term, WholeBlock

ALONE = "alone"  # the estimate from the frame itself
_MOST_TRUST = 0.245  # for each unit of a hidden layer: under 1 in all, so that no state can grow for ever


@dataclass(frozen=True)
class Fusion:
    width: int = 16  # of the gate networks
    updates: int = 12  # responses to the innovation
    cleanings: tuple[int, ...] = (16,)  # responses to the state, in each of some stages


class Blemishes(Term):
    """Filters on 3×3 blocks of a picture, which are blind to a flat field of any colour."""

    def kernel(self) -> Tensor:
        kernel = torch.unflatten(super().kernel(), 2, (9, -1, 4))
        return (kernel - kernel.mean((2, 4), keepdim=True)).flatten(2)


def add_state(net: Builder, size: Fusion, hidden: str) -> str:
    """Add the layers from `ALONE` to the state. Gives their gate, which also reads the `hidden` before it."""
    pixels = net.width(ALONE)
    net.nodes[HISTORY] = Node(HISTORY, "given_signal", np.zeros(pixels), [], peak=HISTORY_PEAK)
    net.nodes[MEMORY] = Node(MEMORY, "given_activation", np.zeros(4), [])
    sampled = np.einsum("pci,ij->picj", channel_masks(net.cfa, 2), np.eye(4)).reshape(-1, 4, pixels)
    # Where blocks differ in their colours, each colour gets its own places, so that filters can tell.
    places = sampled.swapaxes(1, 2) if net.phases > 1 else np.eye(4)[None]
    own, expected = Term(MOSAIC, 2, None, places), Term(HISTORY, 1, None, -places @ sampled)
    net.add("innovation", "linear", own, expected, peak=HISTORY_PEAK)
    pixel = torch.eye(4).repeat(1, len(places[0]) // 4)
    surprise = net.mix("innovation", size.updates, 1, side=3)
    assert surprise.weight is not None
    surprise.weight.data[:, :5] = torch.cat([pixel.sum(0, True), 2 * pixel]).repeat(1, 9) / 6
    net.add("surprise", "linear", surprise)
    net.add("change", "linear", net.copy(HISTORY), net.copy(ALONE, -1), peak=1)

    clues = (net.log("surprise"), 0.9), (net.log("change"), 0.7), (hidden, 0.5), (MEMORY, 0.4)
    gate = net.judge("fusion", *(net.mix(clue, size.width, gain) for clue, gain in clues))
    net.add("trust", "hidden", net.mix(gate, pixels, 0.3), bias=1.5)
    noted = WholeBlock(gate, 1, 0.3 * torch.randn(1, 1, size.width) / size.width**0.5)
    net.add(NEXT_MEMORY, "hidden", noted, WholeBlock(MEMORY, 1, torch.full((1, 1, 4), 0.15)), bias=0.5)
    net.add("kept", "gate", net.copy("trust", _MOST_TRUST), operand="change")
    # Without trust the state is exactly the frame's own, however far off the history is.
    by_pixel = np.tile(np.eye(4), (len(pixel.T) // 4, pixels // 4)) * _MOST_TRUST / (pixels // 4)
    net.add("heeded", "gate", Term("trust", 1, None, by_pixel[None]), operand="innovation")
    for name in NEXT_MEMORY, "kept", "heeded":
        net.nodes[name].bias.requires_grad_(False)
    updates = net.mix("heeded", size.updates, 0.5, side=3)
    assert updates.weight is not None
    updates.weight.data[:, :4, 4 * len(pixel.T) : 5 * len(pixel.T)] += pixel
    net.add("updates", "linear", updates)
    net.add("gated updates", "gate", net.mix(gate, size.updates, 0.4), operand="updates")
    correction = net.mix("gated updates", pixels, 0.05, phased=True)
    net.add(STATE, "linear", net.copy(ALONE), net.copy("kept"), correction, peak=HISTORY_PEAK)
    return gate


def add_cleanings(net: Builder, size: Fusion, gate: str) -> tuple[str, str, str]:
    """Gives the picture that the last stage reads, that stage's gated responses, and its gate."""
    picture, gated, pixels = STATE, "", net.width(STATE)
    for stage, count in enumerate(size.cleanings):
        if gated:
            terms = net.copy(picture), net.mix(gated, pixels, 0.05)
            picture = net.add(f"cleaned {stage - 1}", "linear", *terms, peak=HISTORY_PEAK)
        taps = Blemishes(picture, 3, torch.randn(1, count, 9 * pixels) / (9 * pixels) ** 0.5)
        found = net.add(f"blemishes {stage}", "linear", taps)
        clues = net.mix(net.log(found), size.width, 1.1), net.mix(gate, size.width, 0.5)
        gate = net.judge(f"cleaning {stage}", *clues)
        gated = net.add(f"gated blemishes {stage}", "gate", net.mix(gate, count, 0.4), operand=found)
    return picture, gated, gate
