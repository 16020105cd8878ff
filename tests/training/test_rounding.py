"""The rounding of a neural filter's 8-bit weights."""

from dataclasses import replace

import numpy as np
import torch
from scipy import ndimage
from temporal_filters import examples_of_waves

import l3
from l3.training import train
from l3.training.neural.rounding import rounded, second_moments


def test_a_trained_filter_reaches_the_integers_unchanged():
    model = train(
        examples_of_waves("RGGB", True), method="neural", preset="fast", effort=2e-4, progress=False
    )
    for name in "own 0", "around 1", "gated 1":
        layers = model.graph.nodes[name], model.integers.graph.nodes[name]
        for floats, integers in zip(*(layer.kernels for layer in layers), strict=True):
            steps = np.abs(floats).max(2, keepdims=True) / np.abs(integers).max(2, keepdims=True).clip(1)
            assert np.array_equal(integers * steps, floats)


def test_errors_cancel_on_smooth_activations():
    graph, rng = l3.load("bayer-linear").graph, np.random.default_rng(0)
    layer = graph.nodes["around 0"]
    layer = replace(layer, kernels=(rng.uniform(-0.9, 0.9, layer.kernels[0].shape),))
    seen, other = 1 + 5 * ndimage.gaussian_filter(rng.standard_normal((2, 1, 80, 80, 20)), 2, axes=(2, 3))
    result = rounded(graph, layer, second_moments(layer, {"own 0": torch.tensor(seen)}))
    inputs = np.stack([other[0, y : y + 3, 9:12].ravel() for y in range(70)], 1)
    plain = (np.rint(layer.weights * 128) / 128 - layer.weights) @ inputs
    ours = (result.weights - layer.weights) @ inputs + (result.arrays["bias"] - layer.arrays["bias"])[:, None]
    assert np.allclose(result.weights * 128, np.rint(result.weights * 128))
    assert np.std(ours) < 0.3 * np.std(plain)
