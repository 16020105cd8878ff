"""A graph in ONNX, as float32 convolutions and pointwise steps, for GPU and NPU runtimes."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from l3.backends.floats import Floats, Variance
from l3.backends.onnx_builder import Builder
from l3.cfa import inward
from l3.graph.nodes import IMAGE, MOSAIC, VARIANCE, Graph, Node, phase_shape
from l3.graph.operations import WIDE_BITS, inverse_range
from l3.graph.smoothing import DARKEST, MAX_CHROMA, OCTAVES, STEPS, STEPS_PER_OCTAVE, WIDEST, Smoothing
from l3.specs import Input, Noise

_END = 1 << 30
_f = np.float32


def to_onnx(graph: Graph, input: Input, noise: Noise, shape: tuple[int, int] | None = None) -> bytes:
    """The same as `floats.pictures`, from H×W codes.

    With a `shape` of height and width, the graph takes only that, and has the input `noise`: shot and read.
    It then keeps to the operators that both RKNN and TensorRT list.
    """
    backend, given = Onnx(graph, shape), {node.name: node.width // 4 for node in graph.given}
    g, sides = backend.xp, shape or ("height", "width")
    codes = g.clipped_codes(input) if shape is None else _clipped_codes(g, input, shape)
    inputs = {MOSAIC: g.Unsqueeze((codes - input.black_level) / input.span, [0, 1])}
    inputs |= {name: g.Unsqueeze(g.Transpose(name, perm=[2, 0, 1]), [0]) for name in given}
    told = g.Reshape("noise" if shape else np.array([noise.shot, noise.read], _f), [1, 2, 1, 1])
    shot, read = (g.Slice(told, [number], [number + 1], [1]) for number in range(2))
    results = backend.run(
        {name: backend.padded(picture) for name, picture in inputs.items()}
        | {VARIANCE: Variance(shot, read * read)}
    )
    for name, picture in results.items():
        cropped = g.Slice(picture, [0, 0], list(shape) if shape else g.Shape("mosaic"), [2, 3])
        g.Transpose(g.Squeeze(cropped, [0]), perm=[1, 2, 0], name=name)
    widths = {IMAGE: graph.last.width, **{name: graph.nodes[name].width for name in graph.outputs}}
    shapes = {
        "mosaic": sides,
        **({"noise": [2]} if shape else {}),
        **{name: (*sides, count) for name, count in given.items()},
    }
    return bytes(
        g.model("l3 neural filter", shapes, {name: (*sides, width // 4) for name, width in widths.items()})
    )


def _clipped_codes(g: Builder, input: Input, shape: tuple[int, int]) -> Any:
    """Fractions are kept."""
    ceilings = input.ceilings[input.cfa.indices(*input.cfa.shape)].astype(_f)
    if not np.ptp(ceilings):
        return g.Clip("mosaic", _f(-input.margin), ceilings[0, 0])
    for axis, (size, tile) in enumerate(zip(shape, input.cfa.shape, strict=True)):
        ceilings = g.Gather(ceilings, (np.arange(size) % tile).tolist(), axis=axis)
    return g.Min(g.Max("mosaic", _f(-input.margin)), ceilings)


class Onnx(Floats):
    """Planes are 1 × channels × rows × columns. Pointwise operations are traced from `Floats`."""

    xp: Any

    def __init__(self, graph: Graph, shape: tuple[int, int] | None) -> None:
        super().__init__(graph)
        self.shape = shape
        self.xp, self.phases = Builder(itertools.count()), phase_shape(graph.cfa)
        self.border = [math.ceil(graph.reach / count) * count for count in self.phases]

    def sums(self, node: Node, values: Mapping[str, Any]) -> Any:
        """A convolution for each source; where the weights differ by phase, a strided one for each phase."""
        g, results = self.xp, []
        down, across = self.phases if len(node.weights) > 1 else (1, 1)
        for phase, (y, x) in enumerate(np.ndindex(down, across)):
            total = g.Identity(node.arrays["bias"].astype(_f)[None, :, None, None])
            for (source, side), kernel in zip(node.sources, node.kernels, strict=True):
                step = 2 if self.graph.kind(source) == "pixels" else 1
                plane, pads = values[source], [(side - step) // 2] * 4
                if down * across > 1:
                    plane = g.Pad(plane, [0, 0, *pads[:2]] * 2)
                    plane, pads = g.Slice(plane, [step * y, step * x], [_END] * 2, [2, 3]), [0] * 4
                kernel = np.moveaxis(kernel[phase % len(kernel)].reshape(node.width, side, side, -1), 3, 1)
                total = (
                    g.Conv(plane, kernel.astype(_f), strides=[step * down, step * across], pads=pads) + total
                )
            results.append(total)
        if len(results) == 1:
            return results[0]
        if down == across:
            return g.DepthToSpace(g.Concat(*results, axis=1), blocksize=down)
        spread = np.eye(len(results) * node.width, dtype=_f).reshape(-1, down, across, node.width)
        return g.ConvTranspose(g.Concat(*results, axis=1), np.moveaxis(spread, 3, 1), strides=[down, across])

    def padded(self, picture: Any) -> Any:
        """So far that no convolution's own padding counts, and to whole periods."""
        g, mirror = self.xp, self.graph.root_bits == WIDE_BITS
        for axis, (tile, count) in enumerate(zip(self.graph.cfa.shape, self.phases, strict=True)):
            border = 2 * self.border[axis]
            if self.shape:
                size = self.shape[axis]
                places = inward(
                    np.arange(-border, size + -size % (2 * count) + border), size, tile, mirror
                ).tolist()
            else:
                side = g.side("mosaic", axis)
                end = g.Add(g.Add(side, g.Mod(g.Neg(side), 2 * count)), border)
                places = g.inward(g.Range(-border, end, 1), side, tile, mirror)
            picture = g.Gather(picture, places, axis=2 + axis)
        return picture

    def inside(self, plane: Any) -> Any:
        g, border = self.xp, np.array(self.border)
        if self.shape:
            return g.Slice(plane, self.border, ((np.array(self.shape) + 1) // 2 + border).tolist(), [2, 3])
        return g.Slice(
            plane, self.border, g.Add(g.Div(g.Add(g.Shape("mosaic"), [1]), [2]), self.border), [2, 3]
        )

    def plane(self, picture: Any) -> Any:
        """SpaceToDepth would put the channels last, so each goes through it as an item of the batch."""
        g = self.xp
        blocks = g.SpaceToDepth(g.Transpose(picture, perm=[1, 0, 2, 3]), blocksize=2)
        return g.Reshape(blocks, [1, -1, 0, 0])

    def picture(self, plane: Any) -> Any:
        return self.xp.DepthToSpace(self.inside(plane), blocksize=2, mode="CRD")

    def colour(self, node: Node, x: Any, _: None) -> Any:
        return self._mixed(node.arrays["matrix"], x)

    def smooth(self, node: Node, x: Any, strengths: Any) -> Any:
        """As `Smoothing.apply`, with log luma and chroma as the channels of one state."""
        g, smoothing, mixed, moved = self.xp, Smoothing(**node.arrays), self._mixed, self._moved
        is_luma, floor = np.eye(len(smoothing.axes))[0], float(smoothing.floor[0])
        luma_only, chroma_only = is_luma[:, None, None], 1 - is_luma[:, None, None]

        def linear(state: Any) -> Any:
            octave = g.Floor(log_luma := mixed(is_luma[None], state))
            return (state * chroma_only + luma_only) * (g.exp2(octave) * (log_luma - octave + 1) * DARKEST)

        values = mixed(smoothing.axes, g.AveragePool(x, kernel_shape=[2, 2], strides=[2, 2]))
        luma = (mixed(is_luma[None], values) + floor).clip(floor / 2, DARKEST * (2**OCTAVES - 1))
        octave = g.Floor(g.log2(steps := luma / DARKEST))
        chroma = (values / luma).clip(-MAX_CHROMA, MAX_CHROMA)
        first = state = (octave + steps / g.exp2(octave) - 1) * luma_only + chroma * chroma_only
        ranges = g.exp2(
            self.inside(strengths) * math.log2(inverse_range(1) / inverse_range(0))
        ) * inverse_range(0)
        third, widest = luma * 0 + 1 / 3, np.array([WIDEST[0], *WIDEST])[:, None, None]
        for number, scales in enumerate(smoothing.pass_scales.T):
            for axis in 3, 2:
                differences = moved(state, axis, 1 << number) - state
                distances = mixed([is_luma, is_luma, 1 - is_luma], abs(differences)).clip(max=widest)
                stops = distances * ranges.clip(max=moved(ranges, axis, 1 << number))
                shares = g.Relu(mixed(np.where(is_luma[:, None], [1, 0, 0], [0, 1, 1]) * -scales, stops) + 1)
                flux = differences * shares * moved(third, axis, 1 << number)
                state = state + flux - moved(flux, axis, -(1 << number))
        if (smoothing.chroma_gains != 1).any():
            step = g.int32((g.Gather(state, 0, axis=1) * STEPS_PER_OCTAVE).clip(0, STEPS - 1))
            gains = g.Gather(np.vstack([np.ones(STEPS), smoothing.chroma_gains]).astype(_f), step, axis=1)
            state = state * g.Transpose(gains, perm=[1, 0, 2, 3])
        changes = mixed(np.repeat(smoothing.inverse, 4, 0), linear(state) - linear(first))
        return x + g.DepthToSpace(changes, blocksize=2, mode="CRD")

    def _mixed(self, matrix: Any, planes: Any) -> Any:
        return self.xp.Conv(planes, np.asarray(matrix, _f)[..., None, None])

    def _moved(self, planes: Any, axis: int, stride: int) -> Any:
        """What lies `stride` further on, or zeros beyond the frame."""
        pads = np.zeros(8, int)
        pads[axis + 4 * (stride > 0)] = abs(stride)
        padded = self.xp.Pad(planes, pads.tolist())
        return self.xp.Slice(padded, [max(stride, 0)], [_END if stride > 0 else stride], [axis])
