"""A neural filter as an ONNX graph of float32 convolutions and pointwise steps, for GPU and NPU runtimes."""

import itertools
import math
from typing import Any

import numpy as np

from l3.export.onnx_builder import Graph
from l3.models.neural_model import NeuralModel
from l3.neural.layers import (
    GATE_PEAK,
    HIDDEN_PEAK,
    MOSAIC,
    STRENGTHS,
    Layer,
    inverse_range,
    margins,
    phase_shape,
)
from l3.neural.square_root import curve_for
from l3.specs import Noise
from l3.table.smoothing import DARKEST, MAX_CHROMA, OCTAVES, STEPS, STEPS_PER_OCTAVE, WIDEST, Smoothing

_END = 1 << 30
_f = np.float32


def to_onnx(model: NeuralModel) -> bytes:
    """The same as `Filter.render`. The mosaic is padded so far that no convolution's own padding counts."""
    g, input, filter = Graph(itertools.count()), model.input, model.filter
    phases = phase_shape(input.cfa)
    border = [math.ceil(margins(filter.layers)[MOSAIC] / count) * count for count in phases]
    mosaic = g.Div(g.Sub(g.clipped_codes(input), _f(input.black_level)), _f(input.span))
    for axis, (tile, count) in enumerate(zip(input.cfa.shape, phases, strict=True)):
        size = g.side("mosaic", axis)
        end = g.Add(g.Add(size, g.Mod(g.Neg(size), 2 * count)), 2 * border[axis])
        mosaic = g.Gather(
            mosaic, g.inward(g.Range(-2 * border[axis], end, 1), size, tile, filter.wide), axis=axis
        )

    noise, curve = (
        model.noise,
        curve_for(
            np.array(model.noise.shot), np.array(model.noise.read), 1 << 24 if filter.wide else input.span
        ),
    )
    if filter.root_matrix is not None:
        mosaic, noise = g.Sqrt(g.Clip(g.Add(mosaic, _f(curve.knee)), _f(0), _f(2))), Noise(0, curve.bias**0.5)
    noise = Noise(noise.shot, math.hypot(noise.read, filter.least_noise))
    planes, widths = {MOSAIC: g.Unsqueeze(mosaic, [0, 1])}, {MOSAIC: 1}
    for layer in filter.layers:
        sums = (
            planes[layer.sources[0][0]]
            if layer.operation == "log"
            else _sums(g, layer, planes, widths, phases)
        )
        planes[layer.name] = _finish(g, noise, layer, sums, planes.get(layer.operand or "", ""))
        widths[layer.name] = layer.width

    shape = g.Shape("mosaic")
    ends = g.Add(g.Div(g.Add(shape, [1]), [2]), border)
    blocks = g.Slice(planes[filter.layers[-1].name], border, ends, [2, 3])
    if filter.smoothing:
        blocks = _smoothed(g, filter.smoothing, blocks, g.Slice(planes[STRENGTHS], border, ends, [2, 3]))
    image = g.Slice(g.DepthToSpace(blocks, blocksize=2, mode="CRD"), [0, 0], shape, [2, 3])
    if filter.root_matrix is not None:
        levels = g.Add(g.Mul(g.Relu(image), image), _f(curve.bias - curve.knee))
        image = g.Conv(levels, filter.root_matrix[..., None, None])
    g.Transpose(g.Squeeze(image, [0]), perm=[1, 2, 0], name="image")
    return g.model("l3 neural filter", len(model.output.channels))


def _sums(
    g: Graph, layer: Layer, planes: dict[str, str], widths: dict[str, int], phases: tuple[int, int]
) -> Any:
    """A convolution for each source; where the weights differ by phase, a strided one for each phase."""
    down, across = phases if len(layer.weights) > 1 else (1, 1)
    bias, results = layer.bias.astype(_f)[None, :, None, None], []
    for (y, x), weights in zip(np.ndindex(down, across), layer.weights, strict=True):
        total = bias
        for source, side in layer.sources:
            step, count = 2 if source == MOSAIC else 1, side**2 * widths[source]
            kernel, weights = weights[:, :count].reshape(-1, side, side, widths[source]), weights[:, count:]
            plane, pads = planes[source], [(side - step) // 2] * 4
            if down * across > 1:
                plane = g.Pad(plane, [0, 0, *pads[:2]] * 2)
                plane, pads = g.Slice(plane, [step * y, step * x], [_END] * 2, [2, 3]), [0] * 4
            kernel = np.moveaxis(kernel, 3, 1).astype(_f)
            total = g.Add(g.Conv(plane, kernel, strides=[step * down, step * across], pads=pads), total)
        results.append(total)
    if len(results) == 1 or not layer.sources:
        return results[0]
    cells = g.Reshape(g.Transpose(g.Concat(*results, axis=0), perm=[1, 2, 3, 0]), [0, 0, 0, down, across])
    shape = g.Mul(g.Shape(results[0]), [1, 1, down, across])
    return g.Reshape(g.Transpose(cells, perm=[0, 1, 3, 2, 4]), shape)


def _finish(g: Graph, noise: Noise, layer: Layer, sums: Any, operand: str) -> Any:
    match layer.operation:
        case "linear":
            return g.Clip(sums, _f(-layer.peak), _f(layer.peak))
        case "noise":
            return g.Sqrt(g.Add(g.Mul(g.Relu(sums), _f(noise.shot)), _f(noise.read**2)))
        case "log":
            return g.Sub(
                g.Mul(g.Log(g.Add(g.Div(g.Abs(sums), operand), _f(1))), _f(0.5 / math.log(2))), _f(1)
            )
        case "hidden":
            hidden = g.Clip(sums, _f(0), _f(HIDDEN_PEAK))
            return g.Min(g.Add(hidden, operand), _f(HIDDEN_PEAK)) if operand else hidden
        case "gate":
            return g.Mul(g.Clip(sums, _f(-GATE_PEAK), _f(GATE_PEAK)), operand)
        case "output":
            return sums


def _smoothed(g: Graph, smoothing: Smoothing, blocks: str, strengths: str) -> Any:
    """As `Smoothing.apply`, on 1 × (outputs × 4) × rows × columns blocks."""
    outputs = len(smoothing.axes)
    is_luma, floor = (np.arange(outputs) == 0)[:, None, None], _f(smoothing.floor[0])

    def mixed(matrix: Any, planes: str) -> Any:
        return g.Conv(planes, np.asarray(matrix, _f)[..., None, None])

    def head(planes: str) -> Any:
        return g.Slice(planes, [0], [1], [1])

    def linear(state: str) -> Any:
        octave = g.Floor(head(state))
        luma = g.Mul(g.Pow(_f(2), octave), g.Mul(g.Add(g.Sub(head(state), octave), _f(1)), _f(DARKEST)))
        return g.Mul(g.Where(is_luma, _f(1), state), luma)

    def moved(planes: str, axis: int, stride: int) -> Any:
        """What lies `stride` further on, or zeros beyond the frame."""
        pads = np.zeros(8, int)
        pads[axis + 4 * (stride > 0)] = abs(stride)
        return g.Slice(
            g.Pad(planes, pads.tolist()), [max(stride, 0)], [_END if stride > 0 else stride], [axis]
        )

    values = mixed(np.repeat(smoothing.axes, 4, 1) / 4, blocks)
    luma = g.Clip(g.Add(head(values), floor), floor / 2, _f(DARKEST * (2**OCTAVES - 1)))
    steps = g.Div(luma, _f(DARKEST))
    octave = g.Floor(g.Div(g.Log(steps), _f(math.log(2))))
    log_luma = g.Sub(g.Add(octave, g.Div(steps, g.Pow(_f(2), octave))), _f(1))
    first = state = g.Where(is_luma, log_luma, g.Clip(g.Div(values, luma), _f(-MAX_CHROMA), _f(MAX_CHROMA)))
    ranges = g.Mul(g.Pow(_f(inverse_range(1) / inverse_range(0)), strengths), _f(inverse_range(0)))
    inside = g.Add(g.Mul(luma, _f(0)), _f(1 / 3))
    to_distances = np.vstack([is_luma.ravel(), is_luma.ravel(), ~is_luma.ravel()])
    widest = np.array([WIDEST[0], *WIDEST], _f)[:, None, None]
    for number, scales in enumerate(smoothing.pass_scales.T):
        for axis in 3, 2:
            differences = g.Sub(moved(state, axis, 1 << number), state)
            distances = g.Min(mixed(to_distances, g.Abs(differences)), widest)
            stops = g.Mul(distances, g.Min(ranges, moved(ranges, axis, 1 << number)))
            shares = g.Relu(
                g.Sub(_f(1), mixed(np.where(is_luma[:, 0], [1, 0, 0], [0, 1, 1]) * scales, stops))
            )
            flux = g.Mul(g.Mul(differences, shares), moved(inside, axis, 1 << number))
            state = g.Sub(g.Add(state, flux), moved(flux, axis, -(1 << number)))
    step = g.Clip(g.Mul(g.Gather(state, 0, axis=1), _f(STEPS_PER_OCTAVE)), _f(0), _f(STEPS - 1))
    gains = g.Gather(np.vstack([np.ones(STEPS), smoothing.chroma_gains]).astype(_f), g.int32(step), axis=1)
    state = g.Mul(state, g.Transpose(gains, perm=[1, 0, 2, 3]))
    return g.Add(blocks, mixed(np.repeat(smoothing.inverse, 4, 0), g.Sub(linear(state), linear(first))))
