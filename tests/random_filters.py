"""Random neural filters with every kind of layer, which need no training and no torch."""

import math
from dataclasses import replace

import numpy as np
from random_tables import random_smoothing

from l3.cfa import CFA
from l3.graph.check import check
from l3.graph.nodes import MOSAIC, STRENGTHS, VARIANCE, WIDE_CURVE, Graph, Node, channel_masks, phase_shape
from l3.graph.operations import inverse_range
from l3.graph.smoothing import STEPS
from l3.models.neural_model import NeuralModel
from l3.specs import Input, Noise, Output


def random_filter(
    tile="RG/GB",
    patch=8,
    *,
    width=6,
    outputs=3,
    bits=12,
    margin=0,
    passes=0,
    lit=True,
    roots=False,
    wide=False,
    ports=False,
):
    """A model of two stages. Unless `lit`, its noise does not depend on the level."""
    rng, cfa, layers, widths = np.random.default_rng(0), CFA.parse(tile), [], {MOSAIC: 1}

    def add(name, operation, count, *sources, operand=None, gain=1.0, phased=False, bias=0.0):
        parts = [np.zeros((math.prod(phase_shape(cfa)) if phased else 1, count, 0))]
        for source, side in sources if operation != "log" else ():
            inputs = side**2 * widths[source]
            parts.append(rng.normal(0, gain / inputs**0.5, (len(parts[0]), count, inputs)))
            if source == MOSAIC:  # blind to flat fields, but for a mean in the image and in the noise
                masks = channel_masks(cfa, side)
                means = masks / masks.sum(2, keepdims=True)
                parts[-1] -= parts[-1] @ masks.swapaxes(1, 2) @ means
                parts[-1] += means.mean(1, keepdims=True) * (operation != "linear")
        kernels, biases = (
            tuple(part.astype("f4") for part in parts[1:]),
            rng.normal(bias, bias, count).astype("f4"),
        )
        settings = {"linear": {"peak": 2.0}, "noise": {"least": 2**-9}}.get(operation, {})
        layers.append(Node(name, operation, count, sources, operand, kernels, {"bias": biases}, settings))
        widths[name] = count

    add("noise", "noise", 1, *[(MOSAIC, patch)] * lit, operand=VARIANCE, gain=0, phased=lit)
    add("first", "linear", width + 1, (MOSAIC, patch), phased=True)
    add("log", "log", width + 1, ("first", 1), operand="noise")
    add("own", "hidden", width, ("log", 1), bias=0.5)
    add("around", "hidden", width, ("own", 3), operand="own", bias=0.2)
    add("gated", "gate", width + 1, ("around", 1), operand="first", bias=0.2)
    if ports:
        layers += (
            Node("history", "given_signal", 12, settings={"peak": 2.0}),
            Node("memory", "given_activation", 4),
        )
        widths |= {"history": 12, "memory": 4}
        add("next memory", "hidden", 4, ("memory", 3), ("around", 1), operand="memory", bias=0.2)
        add("kept", "gate", 12, ("next memory", 1), operand="history", gain=0.2)
        add("state", "linear", 12, ("kept", 1), ("history", 3), (MOSAIC, 2 + patch), gain=0.3, phased=True)
    add("second", "linear", 5, ("gated", 3), (MOSAIC, patch), *[("state", 3)] * ports, gain=0.3, phased=True)
    add("gated again", "gate", 5, ("around", 3), ("log", 1), operand="second", gain=0.3)
    smoothing = None
    if passes:
        add(STRENGTHS, "hidden", 3, ("around", 1), gain=0.2, bias=1.0)
        smoothing = random_smoothing(rng, outputs, passes)
        smoothing = replace(
            smoothing,
            inverse_ranges=inverse_range(np.arange(STEPS, dtype="f4").clip(max=127) / 32)[None].repeat(3, 0),
            pass_scales=smoothing.pass_scales / 2,
        )
    add("image", "output", 4 * outputs, (MOSAIC, patch), ("gated again", 1), gain=0.2, phased=True)
    matrix = rng.normal(0.3, 0.6, (outputs, outputs)).astype("f4") if roots or wide else None
    narrow = {"bits": 12, "least_knee": 1 / (2**bits - 1 - 2**bits // 64)}
    graph = Graph.of(
        cfa, layers, smoothing, matrix, WIDE_CURVE if wide else narrow, ("state", "next memory") * ports
    )
    check(graph, outputs)
    names = ("X", "Y", "Z") if outputs == 3 else tuple(f"C{number}" for number in range(outputs))
    return NeuralModel(
        input=Input(cfa, 2**bits // 64, 2**bits - 1, (1.0,) * len(cfa.channels), margin),
        output=Output("xyz" if outputs == 3 else "curves", names, (1.0,) * outputs),
        noise=Noise(1e-3, 2e-3),
        method="neural",
        validation={"mse": 1e-4},
        graph=graph,
    )


FILTERS = {
    "bayer": {"bits": 8, "lit": False},
    "bayer+smoothing": {"patch": 6, "passes": 3, "bits": 16},
    "x-trans+smoothing": {"tile": "GGRGGB/GGBGGR/BRGRBG/GGBGGR/GGRGGB/RBGBRG", "patch": 6, "passes": 2},
    "quad": {"tile": "RRGG/RRGG/GGBB/GGBB", "patch": 10, "outputs": 1, "width": 9},
    "1x3+smoothing": {"tile": "RGB", "patch": 4, "outputs": 6, "width": 3, "passes": 1},
    "roots+smoothing": {"patch": 4, "passes": 2, "bits": 14, "roots": True},
    "roots": {"tile": "RG/GB/BR", "patch": 4, "outputs": 4, "bits": 16, "roots": True},
    "wide": {"tile": "RG/GB/BR", "patch": 4, "outputs": 4, "bits": 12, "wide": True, "ports": True},
    "wide+smoothing": {"patch": 6, "passes": 2, "bits": 20, "wide": True},
    "signed": {"patch": 2, "bits": 8, "margin": 60, "outputs": 4},
}
