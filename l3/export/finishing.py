"""What a device needs to finish a model's pictures."""

from typing import Any

from l3 import runtime
from l3.models.base import Model
from l3.runtime import native
from l3.runtime.camera import Camera, plain_tuning
from l3.runtime.tuning_blob import pack
from l3.tuning import Tuning

_ROWS = 64  # more than a tile; the memory does not depend on a frame's height


def device_tuning(model: Model) -> Tuning | None:
    """The tuning with which streams are finished, or None for a model whose results are no linear colours."""
    if not model.can_be_finished:
        return None
    plan = model.plan()
    return plan.tuning or plain_tuning(plan.kernel.input, plan.kernel.noise)


def tuning_blob(integers: runtime.Integers, tuning: Tuning | None) -> bytes:
    return pack(tuning, integers.input, integers.output) if tuning else b""


def camera_costs(integers: runtime.Integers, tuning: Tuning | None, width: int) -> dict[str, Any]:
    """For the report: the tuning's flash, and the scratch and the delay of finished rows of this width."""
    if not tuning:
        return {}
    format = native.Format(
        width=width, height=_ROWS, samples=native.SAMPLES["srgb8"], path=native.PATHS["portable"]
    )
    camera = Camera(tuning, format, integers)
    costs = {"tuning_bytes": len(tuning_blob(integers, tuning)), "scratch_bytes": camera.scratch_bytes}
    return {"finish": costs | {"delay_rows": camera.delay_rows}}
