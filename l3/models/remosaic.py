"""The kind of model that gives a Bayer frame."""

from __future__ import annotations

from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from l3.backends.samples import INT16_MAX
from l3.cfa import CFA
from l3.errors import L3Error
from l3.models.base import Model, Request
from l3.models.neural_model import NeuralModel
from l3.models.table_model import TableModel
from l3.pipeline import stages
from l3.pipeline.frame import Frame
from l3.pipeline.plan import Plan
from l3.plots.sheets import Sheet
from l3.raw import MAX_CODE, Raw
from l3.remosaic.sampling import BAYER, sampled_filter, sampled_image, sampled_table
from l3.runtime import Integers
from l3.specs import Noise, Output
from l3.util.arrays import Array

_INFRARED_TILE = CFA.parse("IR /")
_NEAR_CEILING = 0.8
_SAME_SUM = 1e-6
_LEAST_RESPONSE = 0.02  # of a colour to white, against the highest channel's


@dataclass(frozen=True, eq=False)
class BayerColours:
    """What the R, G and B of a remosaicked frame are."""

    mixing: Array  # 3×C: from the levels of the tile's channels
    neutral: Array  # 3: their response to white in the light of the training
    xyz_to_camera: Array  # 3×3

    def __post_init__(self) -> None:
        shapes = self.mixing.shape[:-1], self.neutral.shape, self.xyz_to_camera.shape
        if shapes != ((3,), (3,), (3, 3)):
            raise ValueError("a Bayer frame has three colours")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RemosaicModel(Model):
    """Turns any tile into RGGB from the frame's top-left pixel, and may give infrared as a second output.

    `render` gives H×W×1 (or 2): float32 with black at 0 and white at 1, or uint16 codes with the sensor's own
    black and white level. No white balance is applied.

        l3.write_raw("bayer.dng", model.remosaic(l3.read_raw("quad.dng")))
    """

    full: TableModel | NeuralModel  # gives every colour at every pixel
    colours: BayerColours

    @classmethod
    def of(cls, full: Model, colours: BayerColours) -> Self:
        """Sample a model of R, G, B and perhaps infrared."""
        if isinstance(full, TableModel):
            fits = full.table.geometry.block == 2 and not full.table.smoothing and not full.table.bias.any()
        elif isinstance(full, NeuralModel):
            fits = not full.graph.smoothing and not full.graph.root_bits
        else:
            raise ValueError("only a table or a neural filter can remosaic")
        if not fits or colours.mixing.shape[1] != len(full.input.cfa.channels):
            raise ValueError("a remosaic needs blocks of 2×2 that are linear in the tile's channels")
        channels = ("RGGB", *full.output.channels[3:])
        output = replace(full.output, space="bayer", channels=channels, white=(1.0,) * len(channels))
        return cls(**_shared(full, output), full=full, colours=colours)

    @classmethod
    def restore(cls, full: Model, stored: dict[str, Any]) -> Self:
        return cls.of(full, BayerColours(**{key: np.array(value, float) for key, value in stored.items()}))

    def plan(self, frame: Raw | CFA | None = None) -> Plan:
        """The falloff that all channels share would clip the corners, so it goes with the frames."""
        own = *stages.mending(self.full.output), stages.KERNEL, ("frames", self._to_frames), stages.TILE_CHECK
        keeps_noise = not self.recipe.get("examples", {}).get("denoise")
        return replace(super().plan(frame), stages=own, keeps_noise=keeps_noise)

    def _to_frames(self, frame: Frame) -> None:
        input, falloff = self.input, next(iter(frame.gains), None)
        codes = np.rint(frame.image * input.span + input.black_level).clip(0, input.white_level)
        frames = self.frames(codes.astype(np.uint16), frame.raw)
        frame.frames = tuple(replace(own, shading=falloff) for own in frames)

    @property
    def neural_filter(self) -> NeuralModel | None:
        return self.full.neural_filter

    @property
    def takes_noise(self) -> bool:
        return self.full.takes_noise

    @property
    def device_model(self) -> TableModel | NeuralModel:
        """What is exported: it computes only its outputs, for frames that start at an even row and column."""
        if self._sampled is None:
            raise L3Error(
                "a device's table cannot mix channels into Bayer colours at more than 15 bits, or with "
                "--sigma. Train with --method neural."
            )
        return self._sampled

    @property
    def integers(self) -> Integers:
        """The model as the runtime holds it."""
        return self.device_model.integers

    def _render_mosaic(self, mosaic: Array | Raw, origin: tuple[int, int], request: Request) -> Array:
        # White balance is left to the ISP, so a frame's own neutral brings no gains.
        mosaic = replace(mosaic, neutral=None) if isinstance(mosaic, Raw) else mosaic
        return super()._render_mosaic(mosaic, origin, request)

    def run(self, raw: Raw, noise: Noise | None, threads: int | None) -> Array:
        image = super().run(raw, noise, threads)
        if image.shape[2] > 1:
            self._uncap_infrared(image[..., 1], raw, noise, threads)
        return image

    def _uncap_infrared(self, plane: Array, raw: Raw, noise: Noise | None, threads: int | None) -> None:
        """The kernel clips infrared with the colours, or lamps would be black. A dimmer pass has the rest."""
        ceiling = self.full.output.white[3]
        if ceiling < 1 and plane.max() > _NEAR_CEILING * ceiling:
            dimmed = Raw(raw.linear().clip(max=1) * np.float32(ceiling * MAX_CODE), raw.cfa, 0, MAX_CODE)
            whole = super().run(dimmed, noise, threads)[..., 1] / ceiling
            plane += (whole - plane) * ((whole / ceiling - _NEAR_CEILING) / (1 - _NEAR_CEILING)).clip(0, 1)

    def remosaic(self, raw: Raw, *, threads: int | None = None) -> Raw:
        """The Bayer frame, with the white balance and the colour matrix that a raw converter needs."""
        return self.frames(self.render(raw, dtype="uint16", threads=threads), raw)[0]

    def frames(self, codes: Array, raw: Raw) -> list[Raw]:
        """The uint16 result for `raw` as a Bayer frame, followed by the infrared one if there is one."""
        shared: dict[str, Any] = {
            "black_level": self.input.black_level,
            "white_level": self.input.white_level,
            **{key: getattr(raw, key) for key in ("orientation", "pixel_aspect", "camera", "crop")},
        }
        neutral, matrix = self._colours_of(raw)
        bayer, *others = (np.ascontiguousarray(plane) for plane in np.moveaxis(codes, 2, 0))
        return [
            Raw(
                bayer,
                BAYER,
                **shared,
                neutral=tuple((neutral / neutral.max()).tolist()),
                xyz_to_camera=matrix,
            ),
            *(Raw(plane, _INFRARED_TILE, **shared) for plane in others),
        ]

    def _sheets(self, view: str, mosaic: Array, noise: Noise) -> list[Sheet]:
        return self.full._sheets(view, mosaic, noise)

    def header(self) -> dict[str, Any]:
        return self.full.header() | {
            "remosaic": {key: part.tolist() for key, part in vars(self.colours).items()}
        }

    def tensors(self) -> dict[str, Array]:
        return self.full.tensors()

    def info(self) -> dict[str, Any]:
        return super().info() | {"output": asdict(self.output)}

    def _with_noise(self, noise: Noise) -> Self:
        return self.of(self.full.with_noise(noise), self.colours)

    def _costs(self) -> dict[str, Any]:
        return (self._sampled or self.full)._costs()

    def _render(self, codes: Array, origin: tuple[int, int], request: Request) -> Array:
        if self._sampled and not (origin[0] % 2 or origin[1] % 2):
            return self._sampled._render(codes, origin, request)
        # Blocks lie on the tile, so from an odd origin their pixels need other colours.
        image = sampled_image(self.full._render(codes, origin, request))
        return image.clip(max=self.input.white_level, out=image) if request.dtype == "uint16" else image

    @cached_property
    def _sampled(self) -> TableModel | NeuralModel | None:
        shared = _shared(self.full, self.output)
        if isinstance(self.full, NeuralModel):
            return NeuralModel(**shared, graph=sampled_filter(self.full.graph))
        # A block's pixels share one constant. If their weights differ in sum, it needs codes that count from
        # black, which `quantise` gives only if they fit a signed 16 bits and have no margin.
        from_black = max(self.input.span, self.input.black_level) <= INT16_MAX and not self.input.margin
        if not from_black and np.ptp(self.colours.mixing.sum(axis=1)) > _SAME_SUM:
            return None
        return TableModel(**shared, table=sampled_table(self.full.table))

    def _colours_of(self, raw: Raw) -> tuple[Array, Array]:
        """The neutral and the matrix: the frame's own where it has them, unless a chart knew better."""
        mixing, neutral, matrix = self.colours.mixing, self.colours.neutral, self.colours.xyz_to_camera
        if raw.neutral and (stated := mixing @ raw.neutral).min() > _LEAST_RESPONSE * max(raw.neutral):
            at_chart = mixing @ self.input.as_shot if self.input.as_shot else neutral
            neutral = neutral * stated / at_chart if at_chart.min() > 0 else neutral
        if raw.xyz_to_camera is not None and "chart" not in self.recipe.get("examples", {}):
            matrix = mixing @ raw.xyz_to_camera
        return neutral, matrix


def _shared(model: Model, output: Output) -> dict[str, Any]:
    return {field.name: getattr(model, field.name) for field in fields(Model)} | {"output": output}
