"""One frame's state, which each stage takes a step further."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from l3.finish import Finish
from l3.levelling import gains_for
from l3.pipeline.plan import Kernel, Plan
from l3.raw import Raw
from l3.runtime.camera import Camera
from l3.shading import Shading
from l3.specs import Noise
from l3.util.arrays import Array
from l3.viewing import Viewer


@dataclass(eq=False)
class Memory:
    """What the frames of a sequence share, so that their pictures do not flicker."""

    noise: tuple[Noise | None, str | None] | None = None  # with any doubt about it
    camera: Camera | None = None  # of a tuned model, which follows the light
    viewer: Viewer | None = None
    kernels: dict[Kernel, Kernel] | None = None  # in a sequence: each plan's kernel, with its history


@dataclass(eq=False)
class Frame:
    """A raw frame on its way through a plan. With `follows_noise`, the kernel is told the frame's own."""

    plan: Plan
    raw: Raw
    memory: Memory
    finish: Finish
    follows_noise: bool
    skip: Collection[str] = ()
    threads: int | None = None

    noise: Noise | None = None  # the frame's own, if it states or shows it
    noise_doubt: str | None = None
    levels: Array = field(init=False)  # the mended mosaic, with black at 0 and white at 1
    gains: list[Shading] = field(default_factory=list)  # that the mosaic lacks, and the image is to get
    image: Array = field(default_factory=lambda: np.empty((0, 0, 0), np.float32))
    frames: tuple[Raw, ...] = ()  # the image as raw frames, from a remosaic
    notes: list[str] = field(default_factory=list)

    def run(self) -> None:
        """Go through the plan's stages, but for those to `skip`."""
        for name, stage in self.plan.stages:
            if name not in self.skip:
                stage(self)

    @property
    def neutral(self) -> Array:
        """Each channel's level on white: the frame's, or that of a kernel that learned its colours."""
        if self.plan.leaves_colours:
            return self.raw.colours()[0]
        input = self.plan.kernel.input
        return np.asarray(input.neutral / gains_for(self.raw, input))
