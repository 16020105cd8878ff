"""The model `auto`: a shipped filter for the frame's tile, with the frame's own noise and colours."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NoReturn, Self, cast

import numpy as np
from numpy.typing import DTypeLike

from l3.cfa import CFA
from l3.errors import L3Error
from l3.models.base import Model
from l3.models.neural_model import NeuralModel, monochrome
from l3.pipeline.developed import develop
from l3.pipeline.plan import Plan
from l3.pipeline.stages import CAMERA, GREY, OTHER_TILE, PLANES
from l3.raw import Raw
from l3.specs import LINEAR_SRGB, Input, Noise
from l3.util.arrays import Array

NAME = "auto"
FILTERS = "bayer-linear", "xtrans-linear", "quad-linear"
VIDEO_FILTER = "bayer-video"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Auto(Model):
    """Renders a `Raw` from any camera to linear sRGB, with filters for Bayer, X-Trans and quad Bayer.

    Get it from `l3.load("auto")`. Its own `input` is that of the Bayer filter.
    """

    takes_noise = can_be_finished = True

    load: Callable[[str], Model]
    stated_noise: Noise | None = None
    video: Model | None = None  # in place of the filters for single frames

    @classmethod
    def of(cls, load: Callable[[str], Model]) -> Auto:
        """`load` opens a shipped model by its name."""
        first = (load := cache(load))(FILTERS[0])
        return cls(input=first.input, output=LINEAR_SRGB, noise=first.noise, method=NAME, load=load)

    def __repr__(self) -> str:
        return f"<l3.Model {NAME}: Bayer, X-Trans or quad Bayer to {self.output.space}>"

    def render(
        self,
        mosaic: Array | Raw,
        *,
        dtype: DTypeLike = "float32",
        threads: int | None = None,
        origin: tuple[int, int] = (0, 0),
        denoise: float = 1.0,
    ) -> Array:
        """Render a `Raw` to H×W×3 linear sRGB, on the sensor's grid, as `l3.develop.develop` does.

        White is 1 where the first channel clips, and highlights rise above it; `uint16` ends there, at 65535.
        `denoise` scales the noise that the filter removes, and 0 turns denoising off.
        """
        if not isinstance(mosaic, Raw):
            raise L3Error(
                f"{NAME} needs a frame's tile and levels. Give l3.read_raw(path), or "
                'l3.Raw(codes, l3.CFA.parse("RGGB"), black_level, white_level).'
            )
        if np.dtype(dtype).name not in ("float32", "uint16"):
            raise L3Error(f"cannot render to {np.dtype(dtype).name}. Use float32 or uint16.")
        image = develop(self, mosaic, denoise=denoise, skip=["checks"], threads=threads).image
        if np.dtype(dtype) == np.uint16:
            return np.asarray(np.rint(image.clip(0, 1, out=image) * self.output.scale), np.uint16)
        return image

    @property
    def defaults(self) -> Input | None:
        return None

    def plan(self, frame: Raw | CFA | None = None) -> Plan:
        if frame is None:
            _refuse()
        cfa = frame.cfa if isinstance(frame, Raw) else frame
        plan = partial(Plan, output=self.output, noise=self.stated_noise)
        bayer = cast(NeuralModel, self.load(FILTERS[0])).widened()
        if isinstance(frame, Raw) and frame.planes is not None:
            return plan(bayer, PLANES)
        if len(cfa.channels) == 1:
            return plan(bayer if isinstance(frame, Raw) else monochrome(bayer, cfa), GREY)
        for filter in [self.video] if self.video else map(self.load, FILTERS):
            if filter.input.cfa.origin_of(cfa) is not None:
                return plan(filter.widened(), CAMERA, leaves_colours=True)
        if self.video:
            raise L3Error(
                f"its tile is {cfa}, and {NAME} has a temporal filter only for Bayer. Leave --temporal out, "
                "give --burst for one picture, or train a filter with `l3 train --method neural --temporal`."
            )
        if isinstance(frame, Raw) and (frame.xyz_to_camera is not None or cfa.channels[:3] == tuple("RGB")):
            return plan(bayer, OTHER_TILE, leaves_colours=True)
        cause = (
            "nothing says what colours it sees" if isinstance(frame, Raw) else "no filter is shipped for it"
        )
        raise L3Error(
            f"its tile is {cfa}, and {cause}. Train a model for it with `l3 train --like`, "
            "or correct the tile with --cfa."
        )

    def remembering(self) -> Self:
        video = self.load(VIDEO_FILTER).remembering()
        return replace(self, video=video, history=video.history)

    def info(self) -> dict[str, Any]:
        return {"kind": "model", "method": NAME, "output": self.header()["output"], "filters": list(FILTERS)}

    def tensors(self) -> dict[str, Array]:
        _refuse()

    def _with_noise(self, noise: Noise) -> Self:
        return replace(self, noise=noise, stated_noise=noise)

    def _render(self, *_: Any) -> Array:
        _refuse()


def _refuse() -> NoReturn:
    raise L3Error(f"{NAME} is not one model: it picks one for each frame. Use {' or '.join(FILTERS)}.")
