"""Small temporal filters with the weights that training starts from."""

import functools
import tempfile
from pathlib import Path

import numpy as np
import torch
from moving_pictures import waves
from PIL import Image

from l3.models.neural_model import NeuralModel
from l3.training import Photographs
from l3.training.data.linear_photographs import LinearPhotographs
from l3.training.neural.architecture import Size
from l3.training.neural.fusion import Fusion
from l3.training.neural.learner import Learner


def examples_of_waves(tile, on_roots):
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(2):
            Image.fromarray((255 * waves((128, 128), seed)).astype(np.uint8)).save(
                Path(folder, f"{seed}.png")
            )
        return (LinearPhotographs if on_roots else Photographs)(tile, folder, progress=False)


@functools.cache
def untrained(tile, on_roots, passes=0):
    torch.manual_seed(0)
    examples = examples_of_waves(tile, on_roots)
    size = Size(4, 4, 4, 4, 4, fusion=Fusion(4, 8, (4,))).covering(examples.input.cfa)
    learner = Learner(examples, size, passes, np.random.default_rng(0))
    for node in learner.network.nodes:  # it has not learned to ignore the blank history of a first frame
        for weight in node.parameters():
            weight.data *= {"trust": 0.01, "gated updates": 0.1}.get(node.shape.name, 1)
    specs = {name: getattr(examples, name) for name in ("input", "output", "noise")}
    return NeuralModel(**specs, method="neural", graph=learner.frozen())


def shaken_codes(input, shape, frames=3):
    """Frames of waves that drift, in a model's own codes."""
    rng, count = np.random.default_rng(0), len(input.cfa.channels)
    pictures = (waves(shape, 0, (1.3 * number, -0.6 * number), count) for number in range(frames))
    levels = np.array([input.cfa.sample(picture) for picture in pictures]) ** 2 + rng.normal(
        0, 0.01, (frames, *shape)
    )
    return (input.black_level + levels * input.span).clip(0).astype(np.uint16)
