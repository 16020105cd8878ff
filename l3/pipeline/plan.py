"""What a model asks of the pipeline. The models themselves lie above this folder, in l3/models."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, TypeAlias

from l3.cfa import CFA
from l3.errors import L3Error
from l3.raw import Raw
from l3.specs import Input, Noise, Output
from l3.tuning import Tuning
from l3.util.arrays import Array

if TYPE_CHECKING:
    from l3.pipeline.frame import Frame
    from l3.runtime import Integers
    from l3.runtime.history import History

MOST_DENOISING = 10
NEEDS_FILTER = "only a neural filter can be told the noise. Train one with --method neural."
LEARNED_COLOURS = "has learned its colours. Give --matrix to `l3 train --like`, or render with `auto`."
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

    @property
    def history(self) -> History | None: ...

    def remembering(self) -> Kernel: ...

    def run(self, raw: Raw, noise: Noise | None, threads: int | None) -> Array: ...


class Planner(Protocol):
    """Any model."""

    @property
    def defaults(self) -> Input | None: ...

    def plan(self, frame: Raw | CFA | None = None) -> Plan: ...


@dataclass(frozen=True, eq=False)
class Plan:
    """A kernel, the stages around it, and their parameters.

    `output` describes the result of the last stage. If the kernel `leaves_colours` to the camera, they are
    the `tuning`'s or the frame's, and the kernel is told each frame's noise. `noise` is stated for all
    frames. `light` names the member that a model of several lights chose.
    """

    kernel: Kernel
    stages: tuple[Stage, ...]
    output: Output
    leaves_colours: bool = False
    tuning: Tuning | None = None
    noise: Noise | None = None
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
