"""Feeds a temporal filter a few frames at each step, with the history that its earlier steps left."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from l3.graph.nodes import HISTORY, IMAGE, MEMORY, NEXT_MEMORY, STATE
from l3.graph.operations import HIDDEN_PEAK
from l3.training.data.dataset import Batch, Examples
from l3.training.data.sequences import Sequence, draw_sequences, moved
from l3.training.neural.learner import Learner

UNROLLED = 3  # frames that a gradient passes through
ROUND_STEPS = 250  # after which all sequences start anew, so that training can resume there
_LENGTHS = 1, 2, 2, 3, 3, 4, 4, 10  # of a sequence, in steps
_TRACKS = 6  # sequences that take turns, so that successive steps see other pictures
_CUT_SHARE = 0.3  # of the sequences, which start with another's history as after a cut that was missed


@dataclass
class _Track:
    sequence: Sequence
    past: Tensor | None = None
    next_frame: int = 0


class Recurrence:
    def __init__(self, examples: Examples, learner: Learner, crops: int, side: int) -> None:
        period = math.lcm(2, *examples.input.cfa.shape)
        self.examples, self.learner, self.crops = examples, learner, crops
        self.side = math.ceil((side + 2 * learner.network.border) / period) * period
        self.inner = (self.side - 2 * learner.network.border) // period * period
        self.tracks: dict[int, _Track] = {}

    def step(self, rng: np.random.Generator, step: int) -> Iterator[tuple[Tensor, Batch]]:
        """The images of a training step's frames, each with its batch."""
        if step % ROUND_STEPS == 0:
            self.tracks.clear()
        track = self.tracks.get(step % _TRACKS)
        if not track or track.next_frame == len(track.sequence.frames):
            frames, past = UNROLLED * int(rng.choice(_LENGTHS)), track.past if track else None
            if past is not None:
                past = past * past.new_tensor(rng.random((self.crops, 1, 1, 1)) < _CUT_SHARE)
            track = _Track(draw_sequences(self.examples, rng, self.crops, self.side, frames), past)
            self.tracks[step % _TRACKS] = track
        return self._render(track, UNROLLED)

    def held_out(self, rng: np.random.Generator) -> Iterator[tuple[Tensor, Batch]]:
        frames = 2 * UNROLLED
        return self._render(
            _Track(draw_sequences(self.examples, rng, self.crops, self.side, frames, True)), frames
        )

    def _render(self, track: _Track, frames: int) -> Iterator[tuple[Tensor, Batch]]:
        graph, border, past = self.learner.graph(), self.learner.network.border, track.past
        inside, channels = slice(border, border + self.inner), len(self.examples.input.cfa.channels)
        for number in range(track.next_frame, track.next_frame + frames):
            batch, flow = track.sequence.frames[number], track.sequence.flows[number][:, inside, inside]
            if past is None:
                past = next(self.learner.parameters()).new_zeros(
                    self.crops, channels + 1, self.inner, self.inner
                )
            history, memory = torch.split(moved(past, flow), channels, 1)
            given = {HISTORY: history, MEMORY: memory.clamp(0, HIDDEN_PEAK)}
            results = self.learner.run(graph, batch.mosaics, batch.noises, given)
            past = torch.cat([results[STATE], results[NEXT_MEMORY].float()], 1).contiguous()
            track.past, track.next_frame = past.detach(), number + 1
            yield results[IMAGE].contiguous(), batch
