"""A table as an ONNX graph in 32-bit integers, which gives the C runtime's bits."""

import itertools
from typing import Any

import numpy as np
from onnx import TensorProto, helper

from l3.backends import integer_smoothing as limits
from l3.backends.integer_smoothing import IntegerSmoothing
from l3.backends.onnx_builder import Builder
from l3.backends.samples import INT16_MAX
from l3.table.fixed_point import IntegerTable
from l3.util.arrays import Array

_POWERS = 1 << np.arange(16, dtype=np.int32)


def to_onnx(integers: IntegerTable) -> bytes:
    """A graph from `mosaic` (H×W float32 codes, any size) to `image` (H×W×C float32).

    It scans the frame one period of rows at a time, so that the gathered filters take little memory.
    """
    g, geometry, output = Builder(numbers := itertools.count()), integers.geometry, integers.output
    shape = g.Shape("mosaic")
    windows = []
    for axis, (tile, period) in enumerate(zip(geometry.cfa.shape, geometry.period, strict=True)):
        size = g.side("mosaic", axis)
        reach = np.arange(-geometry.border, period + geometry.border, dtype=np.int32)
        windows.append(g.inward(g.Add(g.Unsqueeze(g.Range(0, size, period), [1]), reach), size, tile))
    z = g.Sub(g.int32(g.clipped_codes(integers.input)), integers.zero_point)

    body = Builder(numbers)
    _strip(body, integers, body.Gather(body.Gather(z, "rows"), windows[1], axis=1))
    rows = helper.make_tensor_value_info("rows", TensorProto.INT32, [None])
    strip = helper.make_tensor_value_info("strip", TensorProto.INT32, [None] * 3)
    scan = helper.make_graph(body.nodes, "period of rows", [rows], [strip], body.constants)
    strips = g.Scan(windows[0], body=scan, num_scan_inputs=1)
    whole = g.Reshape(strips, g.Concat([-1], g.Shape(strips, start=2), axis=0))
    if integers.smoothing:
        whole = _smoothed(g, integers.smoothing, whole, shape, geometry.block)
    results = g.Cast(g.Slice(whole, [0, 0], shape), to=TensorProto.FLOAT)
    g.Sub(g.Div(results, np.float32(output.scale)), np.float32(output.offset), name="image")

    sides = "height", "width"
    return g.model("l3 table", {"mosaic": sides}, {"image": (*sides, len(output.channels))}, opset=17)


def _smoothed(g: Builder, t: IntegerSmoothing, results: str, shape: str, block: int) -> Any:
    """As `IntegerSmoothing.apply`, to the blocks that touch a frame of this shape."""
    counts = g.Div(g.Add(shape, [block - 1]), [block])
    results = g.Slice(results, [0, 0], g.Mul(counts, [block]))
    sides = g.Reshape(g.Concat(g.Unsqueeze(counts, [1]), [[block], [block]], axis=1), [-1])
    blocks = g.Reshape(results, g.Concat(sides, [-1], axis=0))
    sums = g.ReduceSum(g.clip(blocks, -limits.MAX_RESULT, limits.MAX_RESULT), [1, 3], keepdims=0)
    values = g.Add(_mixed(g, t.axes, g.Mul(sums, 4 // block**2)), t.axis_biases)
    luminance = g.clip(_head(g, values), t.darkest, limits.MAX_LUMINANCE)
    octave = g.ReduceSum(g.int32(g.GreaterOrEqual(luminance, 16 * _POWERS[1:])), [2])
    log_luma = g.Add(g.Mul(g.Sub(octave, 1), 2048), g.Div(g.Mul(luminance, 128), g.Gather(_POWERS, octave)))
    differences = g.clip(values, -limits.MAX_DIFFERENCE, limits.MAX_DIFFERENCE)
    chroma = g.clip(g.product(differences, g.Div(1 << 28, luminance)), -limits.MAX_CHROMA, limits.MAX_CHROMA)
    is_luma = np.arange(len(t.axes)) == 0
    first = state = g.Where(is_luma, log_luma, chroma)

    def by_step(table: Array, state: str) -> Any:
        return g.Gather(table.T.astype(np.int32), g.Div(g.Gather(state, 0, axis=2), 128))

    def linear(state: str) -> Any:
        log_luma = _head(g, state)
        luminance = g.rounded(
            g.Mul(g.Add(g.Mod(log_luma, 2048), 2048), g.Gather(_POWERS, g.Div(log_luma, 2048))), 7
        )
        return g.Where(is_luma, luminance, g.product(g.Mul(state, 16), luminance))

    inverse_ranges = by_step(t.inverse_ranges, state)
    for number, scales in enumerate(t.pass_scales.T):
        for _ in "across", "down":
            state, inverse_ranges = (g.Transpose(each, perm=[1, 0, 2]) for each in (state, inverse_ranges))
            state = _exchanged(
                g, state, g.product(inverse_ranges, scales.astype(np.int32)), 1 << number, is_luma
            )
    chroma_gains = np.vstack([np.full(t.inverse_ranges.shape[1], 1 << 15), t.chroma_gains])
    state = g.rounded(g.Mul(state, by_step(chroma_gains, state)), 15)
    changes = g.rounded(_mixed(g, t.inverse, g.Sub(linear(state), linear(first))), 4)
    return g.Reshape(g.Add(blocks, g.Unsqueeze(changes, [1, 3])), g.Shape(results))


def _exchanged(g: Builder, state: str, inverse_ranges: str, stride: int, is_luma: Array) -> Any:
    """One pass along the first axis. A block with no partner is paired with itself."""
    size = g.side(state, 0)
    own, ahead = g.Range(0, size, 1), g.Range(stride, g.Add(size, stride), 1)
    partners = g.Where(g.Less(ahead, size), ahead, own)
    differences = g.Sub(g.Gather(state, partners), state)
    sizes = g.MatMul(g.Abs(differences), np.column_stack([is_luma, is_luma, ~is_luma]).astype(np.int32))
    edge_stops = g.product(
        g.Mul(g.Min(sizes, limits.WIDEST), 8), g.Min(inverse_ranges, g.Gather(inverse_ranges, partners))
    )
    edge_stops = g.MatMul(edge_stops, np.array([is_luma, ~is_luma, ~is_luma], np.int32))
    fluxes = g.rounded(
        g.Mul(differences, g.Mul(g.Max(g.Sub(limits.WHOLE_WEIGHT, edge_stops), 0), limits.THIRD)), 15
    )
    return g.Sub(g.Add(state, fluxes), g.Gather(g.Pad(fluxes, [stride, 0, 0, 0, 0, 0]), own))


def _mixed(g: Builder, matrix: Array, values: str) -> Any:
    return g.ReduceSum(g.product(g.Unsqueeze(values, [2]), matrix), [3], keepdims=0)


def _head(g: Builder, values: str) -> Any:
    return g.Slice(values, [0], [1], [2])


def _strip(g: Builder, t: IntegerTable, windows: str) -> None:
    """From rows × periods × columns of z to `strip`, one period of rows of results."""
    geometry, variants, outputs = t.geometry, t.phase_variants, t.gains.shape[1]
    (period_y, period_x), block, side = geometry.period, geometry.block, np.arange(geometry.patch)
    pitch = period_x + 2 * geometry.border
    taps = np.array([((y + side[:, None]) * pitch + x + side).ravel() for y, x in geometry.corners])
    flat = g.Reshape(g.Transpose(windows, perm=[1, 0, 2]), [0, -1])
    z = g.Transpose(g.Gather(flat, taps, axis=1), perm=[1, 0, 2])  # phases × blocks × taps

    cases = g.Mul(g.int32(g.GreaterOrEqual(z, t.saturated)), t.tap_cases[variants, None].astype(np.int32))
    context = g.Mul(g.ReduceMax(cases, axes=[2], keepdims=0), t.bands)
    if t.bands > 1:
        reached = g.GreaterOrEqual(g.dot(z, t.level_weights[variants, None]), t.band_edges)
        context = g.Add(context, g.ReduceSum(g.int32(reached), [2], keepdims=0))

    _, contexts, classes = t.index.shape
    place = g.Mul(g.Add(context, variants[:, None] * contexts), classes)
    if classes > 1:
        noise = t.noise[None, :, None] * t.noise_scores[:, None].astype(np.int32) >> t.noise_shift
        scores = g.Gather(noise.reshape(-1, classes), g.Div(place, classes))
        if t.features.size:
            responses = g.Add(g.dot(z, t.features[variants]), t.feature_bias[variants, None])
            mirror = -(np.arange(t.features.shape[1]) < t.two_sided).astype(np.int32)
            step = g.Gather((1 << t.feature_shifts[:, None]).astype(np.int32), context)
            h = g.Div(g.Add(g.Max(responses, g.Mul(responses, mirror)), g.Div(step, 2)), step)
            scores = g.Add(scores, g.dot(g.Min(h, INT16_MAX), t.scores[variants]))
        place = g.Add(place, g.int32(g.ArgMax(scores, axis=2, keepdims=0)))

    stored = t.weights.reshape(len(t.weights), -1, geometry.taps).astype("i1" if t.weight_bits == 8 else "i2")
    weights = g.int32(g.Gather(stored, g.Gather(t.index.ravel(), place)))
    sums = g.Reshape(g.MatMul(weights, g.Unsqueeze(z, [3])), [0, 0, block * block, outputs])
    scaled = g.Add(g.Mul(sums, g.Gather(t.gains[:, None], context)), g.Gather(t.biases[:, None], context))
    results = g.floor_divide(scaled, 1 << t.shift)
    blocks = g.Reshape(results, [period_y // block, period_x // block, -1, block, block, outputs])
    g.Reshape(g.Transpose(blocks, perm=[0, 3, 2, 1, 4, 5]), [period_y, -1, outputs], name="strip")
