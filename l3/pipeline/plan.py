"""What a model asks of the pipeline. The models themselves lie above this folder, in l3/models."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, TypeAlias

from l3.cfa import CFA
from l3.errors import L3Error
from l3.raw import Raw
from l3.specs import Input, Noise, Output
from l3.util.arrays import Array

if TYPE_CHECKING:
    from l3.pipeline.frame import Frame
    from l3.runtime import Integers

MOST_DENOISING = 10
NEEDS_FILTER = "only a neural filter can be told the noise. Train one with --method neural."
Stage: TypeAlias = tuple[str, Callable[["Frame"], None]]  # with the name by which it is skipped


class Kernel(Protocol):
    """What was learned. It takes a mosaic to an image, and decides nothing."""

    @property
    def input(self) -> Input: ...

    @property
    def output(self) -> Output: ...

    @property
    def noise(self) -> Noise: ...

    @property
    def takes_noise(self) -> bool: ...

    @property
    def integers(self) -> Integers: ...

    def run(self, raw: Raw, noise: Noise | None, threads: int | None) -> Array: ...


class Planner(Protocol):
    """Any model."""

    def plan(self, frame: Raw | CFA | None = None) -> Plan: ...


@dataclass(frozen=True, eq=False)
class Plan:
    """A kernel, the stages around it, and their parameters.

    `output` describes the result of the last stage. The kernel is told `noise`, or each frame's own if that
    is None. It gets frames in its own white balance if it is `balanced`, and else as the sensor gave them.
    `light` names the member that a model of several lights chose.
    """

    kernel: Kernel
    stages: tuple[Stage, ...]
    output: Output
    noise: Noise | None
    balanced: bool = True
    keeps_noise: bool = False
    light: str | None = None

    def denoising(self, strength: float, told: bool = False) -> float:
        """The factor on the noise's deviation, checked. `told` says that the caller states a noise too."""
        if not 0 <= strength <= MOST_DENOISING:
            raise L3Error(f"cannot denoise at a strength of {strength:g}. Give 0 (off) to {MOST_DENOISING}.")
        if self.keeps_noise:
            if strength not in (0, 1):
                raise L3Error("this remosaic keeps the noise. Leave --denoise out, or give it to `l3 train`.")
            strength = 1
        if (told or strength != 1) and not self.kernel.takes_noise:
            raise L3Error(NEEDS_FILTER)
        return strength
