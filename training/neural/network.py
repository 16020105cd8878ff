"""A graph's layers with weights that can be learned, and the back end that runs them in torch."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from l3.backends.floats import Floats
from l3.graph import nodes
from l3.graph.nodes import MOSAIC, Graph, phase_shape
from l3.training.neural.terms import Term, tensor
from l3.util.arrays import Array


class Node(nn.Module):
    """One layer. A signal's bias is fixed, or flat fields would not give zero; `peak` fixes its range too."""

    def __init__(
        self,
        name: str,
        operation: str,
        bias: Array,
        terms: Sequence[Term],
        operand: str | None = None,
        **settings: float,
    ) -> None:
        super().__init__()
        sources = tuple((term.source, term.side) for term in terms)
        self.shape = nodes.Node(name, operation, len(bias), sources, operand, settings=settings)
        self.terms = list(terms) if self.shape.declared.sums else []
        self.parts = nn.ModuleList(terms)
        self.bias = nn.Parameter(tensor(bias), requires_grad="activation" in self.shape.declared.reads)

    def layer(self) -> nodes.Node:
        arrays = {"bias": self.bias} if self.shape.declared.sums else {}
        return replace(self.shape, kernels=tuple(term.kernel() for term in self.terms), arrays=arrays)


class Network(nn.Module):
    """Its results are for the blocks inside a `border` of pixels."""

    def __init__(self, nodes: Sequence[Node]) -> None:
        super().__init__()
        self.nodes, self.parts = list(nodes), nn.ModuleList(nodes)
        self.border = (
            max(term.side for node in nodes for term in node.terms if term.source == MOSAIC) // 4 * 2
        )
        self.learned_in_bytes = [
            node.shape.name
            for node in nodes
            if "activation" in node.shape.declared.reads and any(t.weight is not None for t in node.terms)
        ]


class Tensors(Floats):
    """Steps over neighbouring blocks see zeros beyond the crop, so its outermost results are worse."""

    xp = torch

    def __init__(self, graph: Graph, border: int, mosaics: Tensor) -> None:
        super().__init__(graph)
        self.border, self.phases = border, phase_shape(graph.cfa)
        self.blocks = [
            (size // 2 - border) // phases * phases
            for size, phases in zip(mosaics.shape[2:], self.phases, strict=True)
        ]
        self.coarse = torch.bfloat16 if _has_bfloat16(mosaics.device) else torch.float32
        self.patches: dict[int, Tensor] = {}

    def sums(self, node: nodes.Node, values: Mapping[str, Any]) -> Any:
        parts = [
            self._product(kernel, self._patches(values[name], side), 1)
            if self.graph.kind(name) == "pixels"
            else self._product(kernel, values[name], side)
            for (name, side), kernel in zip(node.sources, node.kernels, strict=True)
        ]
        bias = node.arrays["bias"]
        if not parts or bias.requires_grad or bias.any():
            parts.append(bias.to(parts[-1].dtype if parts else bias.dtype).view(1, 1, 1, -1))
        return sum(parts[1:], parts[0])

    def within(self, x: Any, low: float, high: float) -> Any:
        return functional.hardtanh(x, low, high)  # its gradient is quicker than a clamp's

    def linear(self, node: nodes.Node, x: Any, _: None) -> Any:
        """Until it has a peak, detail needs few digits; means and their differences keep all."""
        return super().linear(node, x, _) if node.settings else x.to(self.coarse) if x.requires_grad else x

    def log(self, node: nodes.Node, x: Any, a: Any) -> Any:
        return _Logarithm.apply(x.to(self.coarse), (1 / a).to(self.coarse))  # type: ignore[no-untyped-call]

    def smooth(self, node: nodes.Node, x: Any, strengths: Any) -> Any:
        return super().smooth(node, x, strengths.float())

    def _patches(self, pixels: Tensor, side: int) -> Tensor:
        if side not in self.patches:
            start, (rows, columns) = self.border + 1 - side // 2, self.blocks
            squares = pixels[:, 0, start:, start:].unfold(1, side, 2).unfold(2, side, 2)
            self.patches[side] = squares[:, :rows, :columns].flatten(3)
        return self.patches[side]

    def _product(self, kernel: Tensor, inputs: Tensor, side: int) -> Tensor:
        kernel = kernel.to(inputs.dtype)
        if side > 1:
            kernel = kernel.view(-1, side, side, inputs.shape[3]).permute(0, 3, 1, 2)
            return functional.conv2d(inputs.permute(0, 3, 1, 2), kernel, padding=1).permute(0, 2, 3, 1)
        if len(kernel) == 1:
            return functional.linear(inputs, kernel[0])
        (count, rows, columns, _), (down, across) = inputs.shape, self.phases
        kernel = kernel.reshape(down, across, *kernel.shape[1:]).roll([-self.border // 2] * 2, (0, 1))
        cells = inputs.reshape(count, rows // down, down, columns // across, across, -1)
        return torch.einsum("nyaxbi,aboi->nyaxbo", cells, kernel).reshape(count, rows, columns, -1)


class _Logarithm(torch.autograd.Function):
    """log2(1 + |signal| × scale) / 2 − 1, in half the passes over memory that autograd would take."""

    @staticmethod
    def forward(context: Any, signal: Tensor, scale: Tensor) -> Tensor:
        ratio = signal.abs().mul_(scale).add_(1)
        context.save_for_backward(ratio.copysign(signal), scale)
        return ratio.mul_(0.25).log_().mul_(0.5 / math.log(2))

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, None]:
        signed_ratio, scale = context.saved_tensors
        return (gradients[0] / signed_ratio).mul_(scale * (0.5 / math.log(2))), None


def _has_bfloat16(device: torch.device) -> bool:
    """Whether the hardware has it; emulated, it is slower than float32."""
    if device.type == "cuda":
        return bool(torch.cuda.is_bf16_supported(including_emulation=False))
    return device.type == "cpu" and bool(torch.cpu._is_avx512_bf16_supported())
