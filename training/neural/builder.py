"""Adds layers to a network by name, with weights that start at a useful size."""

import math

import numpy as np
import torch

from l3.cfa import CFA
from l3.graph.nodes import phase_shape
from l3.training.neural.network import Node
from l3.training.neural.terms import Term
from l3.util.arrays import Array


class Builder:
    def __init__(self, cfa: CFA) -> None:
        self.cfa, self.phases = cfa, math.prod(phase_shape(cfa))
        self.nodes: dict[str, Node] = {}

    def add(
        self,
        name: str,
        operation: str,
        *terms: Term,
        operand: str | None = None,
        bias: Array | float = 0.0,
        **settings: float,
    ) -> str:
        width = terms[0].kernel().shape[1] if terms else 1
        self.nodes[name] = Node(name, operation, np.zeros(width) + bias, terms, operand, **settings)
        return name

    def log(self, source: str) -> str:
        name, zeros = f"log {source}", np.zeros(self.width(source))
        self.nodes[name] = Node(name, "log", zeros, [Term(source, 1, None)], "noise")
        return name

    def width(self, name: str) -> int:
        return len(self.nodes[name].bias)

    def mix(
        self,
        source: str,
        outputs: int,
        gain: float,
        *,
        side: int = 1,
        phased: bool = False,
        fixed: Array | None = None,
    ) -> Term:
        inputs = side**2 * self.width(source)
        start = torch.randn(1, outputs, inputs) * gain / inputs**0.5
        return Term(source, side, start.repeat(self.phases if phased else 1, 1, 1), fixed)

    def copy(self, source: str, factor: float = 1.0) -> Term:
        return Term(source, 1, None, factor * np.eye(self.width(source))[None])

    def judge(self, stage: object, *evidence: Term) -> str:
        """A gate's network: a layer for each block's own evidence, and one that adds its neighbours'."""
        own = self.add(f"own {stage}", "hidden", *evidence)
        return self.add(f"around {stage}", "hidden", self.mix(own, self.width(own), 0.7, side=3), operand=own)
