"""One frame's state, which each stage takes a step further."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from l3.pipeline.plan import Plan
from l3.raw import Raw
from l3.shading import Shading
from l3.specs import Noise
from l3.util.arrays import Array


@dataclass(eq=False)
class Frame:
    """A raw frame on its way through a plan."""

    plan: Plan
    raw: Raw
    assumed_noise: Noise | None  # by the kernel; None for the frame's own
    denoise: float = 1.0
    skip: Collection[str] = ()
    threads: int | None = None

    noise: Noise | None = None  # the frame's own, if it states or shows it
    noise_doubt: str | None = None
    levels: Array | None = None  # the mosaic with black at 0 and white at 1, once a stage has changed it
    unit: float = 1.0  # the level that is the kernel's white
    gains: list[Shading] = field(default_factory=list)  # that the mosaic lacks, and the image is to get
    image: Array = field(default_factory=lambda: np.empty((0, 0, 0), np.float32))
    frames: tuple[Raw, ...] = ()  # the image as raw frames, from a remosaic
    notes: list[str] = field(default_factory=list)

    def run(self) -> None:
        """Go through the plan's stages, but for those to `skip`."""
        for name, stage in self.plan.stages:
            if name not in self.skip:
                stage(self)

    def mosaic(self) -> Array:
        """The `levels`, to change in place."""
        if self.levels is None:
            self.levels = self.raw.linear()
        return self.levels

    @property
    def neutral(self) -> Array:
        """Each channel's level on the brightest white."""
        input = self.plan.kernel.input
        return np.asarray(
            input.neutral / self.raw._gains(input) if self.plan.balanced else self.raw.colours()[0]
        )
