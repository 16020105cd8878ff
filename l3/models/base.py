"""What every trained pipeline does."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import DTypeLike

from l3 import runtime
from l3.cfa import CFA
from l3.errors import L3Error, suggest
from l3.levelling import codes_for, origin_in
from l3.models import file_format
from l3.pipeline.plan import NEEDS_FILTER, Plan
from l3.pipeline.stages import CAMERA, NIGHT, is_night, learned_colours
from l3.plots import sheets
from l3.plots.notebook import card
from l3.raw import MAX_CODE, Raw
from l3.specs import LINEAR_SRGB, Input, Noise, Output
from l3.tuning import Tuning
from l3.util.arrays import Array
from l3.util.files import PathLike

if TYPE_CHECKING:
    from l3.models.neural_model import NeuralModel
    from l3.models.table_model import TableModel
    from l3.plots.drawing import Plot
    from l3.runtime.history import History

_OUT_OF_RANGE_SHARE = 0.01  # a few codes beyond white are hot pixels; more mean another bit depth
_SAMPLED_ROWS = 64


@dataclass(frozen=True)
class Request:
    """How to render one frame, as keywords of `l3.runtime.render`. A table ignores the `noise`."""

    dtype: str
    threads: int | None
    noise: Noise | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Model(ABC):
    """A trained pipeline, which turns mosaics into images. Get one from `l3.load` or `l3.training.train`.

    `input` has the `cfa`, `black_level` and `white_level` of the codes that it takes. `output` has the
    `space` of its images (such as `xyz` or `linear-srgb`), the names of their `channels`, and `white`, the
    value of the brightest neutral that the sensor can measure. `noise` is the noise that it assumes, and
    `recipe` says how it was trained. `tuning` is None unless `l3 tune` made it. The method is that of
    Lansel's thesis (2011), chapter 3.

        model = l3.load("bayer")
        xyz = model.render(np.full((480, 640), 1000, np.uint16))  # 480×640×3
    """

    kind: ClassVar[str] = ""  # of the kernel that a device gets, by which an exporter looks up its writer

    input: Input
    output: Output
    noise: Noise
    method: str
    recipe: dict[str, Any] = field(default_factory=dict)
    validation: dict[str, float] = field(default_factory=dict)
    tuning: Tuning | None = None
    history: History | None = None  # only in a copy from `remembering`

    def __repr__(self) -> str:
        return f"<l3.Model {self.method}: {self.input.cfa} to {self.output.space}>"

    def _repr_html_(self) -> str:
        facts = {"Gives": f"{self.output.space} ({', '.join(self.output.channels)})"}
        if self.defaults is None:
            return card(repr(self), self.input.cfa, facts, None)
        facts["Takes"] = f"codes from {self.input.black_level} to {self.input.white_level}"
        facts["Costs"] = f"{self.info()['multiply_adds_per_pixel']:,} multiply-adds a pixel"
        facts |= {"Parts": ", ".join(self.parts)} if self.parts else {}
        try:
            png = self._drawn("filters", None, slice(1))._repr_png_()
        except (L3Error, ModuleNotFoundError):  # the light install has no matplotlib
            png = None
        return card(f"l3 model: {self.method}", self.input.cfa, facts, png)

    def plot(self, view: str = "filters", mosaic: Array | Raw | None = None) -> Plot:
        """A labelled matplotlib figure of its `filters`, the `gates` that choose them, or its `classes`.

        What depends on a frame is shown on the middle of `mosaic`, or else on a pattern of rings. A model of
        several parts shows the first, or the one that a `Raw` gets.

            l3.load("bayer").plot("classes").savefig("classes.png")
        """
        if view not in sheets.VIEWS:
            raise L3Error(f"a model has no view {view!r}. {suggest(str(view), sheets.VIEWS)}")
        return self._drawn(view, mosaic, slice(None))

    def _drawn(self, view: str, mosaic: Array | Raw | None, kept: slice) -> Plot:
        from l3.plots.drawing import draw

        frame = mosaic if isinstance(mosaic, Raw) else None
        model: Any = self if frame is None and self.defaults else self.plan(frame or self.input.cfa).kernel
        model = next(iter(model.parts.values()), model)
        mosaic = sheets.sample_codes(model.input, model.noise) if mosaic is None else mosaic
        codes = sheets.middle(*prepare_mosaic(model.input, mosaic, (0, 0)), model.input.cfa.shape)
        noise = frame.noise if frame and frame.noise else model.noise
        if not (found := model._sheets(view, model.input.normalise(codes), noise)):
            raise L3Error(f"this model has no {view} to show. Plot a table with classes, or a neural filter.")
        return draw(found[kept])

    def _sheets(self, view: str, mosaic: Array, noise: Noise) -> list[sheets.Sheet]:
        return []

    def render(
        self,
        mosaic: Array | Raw,
        *,
        dtype: DTypeLike = "float32",
        threads: int | None = None,
        origin: tuple[int, int] = (0, 0),
    ) -> Array:
        """Render H×W sensor codes, or a `Raw`, to an H×W×O image in the space of `output`.

        An array must have the tile and the levels of `tuning`, or else of `input`, and floating-point codes
        are rounded. A `Raw` is first moved to those levels and white-balanced. `origin` is the (row, column)
        of the tile at which an array starts; a `Raw` knows its own.

        As `float32` the image is not clipped, and runs from 0 at black to about 1 at white. As `uint16` it is
        (value + `output.offset`) × `output.scale`, with the bits that a device computes. The number of
        `threads` does not change the result. A tuning's colours and other stages are left to `l3.develop`.
        """
        name = dtype if isinstance(dtype, str) else np.dtype(dtype).name
        if name not in ("float32", "uint16"):
            raise L3Error(f"cannot render to {name}. Use float32 or uint16.")
        if threads is not None and threads < 1:
            raise L3Error(f"cannot render on {threads} threads. Use 1 or more.")
        if self.tuning and not isinstance(mosaic, Raw):
            mosaic = self.tuning.frame(np.asarray(mosaic), origin)
        elif (white := self.input.sensor_white_level) and getattr(mosaic, "dtype", None) == np.uint32:
            mosaic = Raw(np.asarray(mosaic), self.input.cfa.shifted(origin), self.input.black_level, white)
        return self._render_mosaic(mosaic, origin, Request(name, threads))

    def plan(self, frame: Raw | CFA | None = None) -> Plan:
        """How to render this frame, frames of this tile, or any that the model takes."""
        if isinstance(frame, Raw):
            origin_in(frame, self.input)
        if self.tuning:
            return Plan(self.widened(), CAMERA, LINEAR_SRGB, leaves_colours=True, tuning=self.tuning)
        sees_infrared = "IR" in self.input.cfa.channels and self.output.is_colorimetric
        if (
            sees_infrared
            and self.kind in ("table", "filter")
            and isinstance(frame, Raw)
            and is_night(frame, self)
        ):
            return Plan(self, NIGHT, self.output)
        return Plan(self, learned_colours(self.input, self.output), self.output)

    def run(self, raw: Raw, noise: Noise | None, threads: int | None) -> Array:
        """The float32 image, as a plan's kernel. Another `noise` than its own rebuilds nothing."""
        return self._render_mosaic(raw, (0, 0), Request("float32", threads, noise))

    def _render_mosaic(self, mosaic: Array | Raw, origin: tuple[int, int], request: Request) -> Array:
        return self._render(*prepare_mosaic(self.input, mosaic, origin), request)

    def _render(self, codes: Array, origin: tuple[int, int], request: Request) -> Array:
        return runtime.render(self.integers, codes, origin=origin, history=self.history, **vars(request))

    @property
    def takes_noise(self) -> bool:
        """Whether it can be told a frame's noise."""
        return False

    @property
    def can_be_finished(self) -> bool:
        """Whether the C camera can run it and finish its results."""
        return self.kind in ("table", "filter") and self.output.space != "srgb" and not self.output.finished

    @property
    def defaults(self) -> Input | None:
        """The tile and levels of frames that state none."""
        return self.tuning.as_input(self.input) if self.tuning else self.input

    @property
    def parts(self) -> Mapping[str, Model]:
        """The named models that it is made of, if any."""
        return {}

    @property
    def device_model(self) -> Model:
        """What is exported."""
        self.plan()  # which refuses if that depends on the frame
        return self.widened() if self.tuning else self

    @property
    def integers(self) -> runtime.Integers:
        """The model as the runtime holds it."""
        raise L3Error("video needs one table, or neural filters. Choose another model, or one of its lights.")

    @property
    def neural_filter(self) -> NeuralModel | None:
        """The one neural filter that it is or samples, from which a training can start."""
        return None

    @property
    def classifier(self) -> TableModel | None:
        """The table that sorts its patches into classes, if it has one."""
        return None

    @property
    def stored_bytes(self) -> int:
        """What a device holds of it."""
        return sum(part.stored_bytes for part in self.parts.values()) or len(runtime.blob_of(self.integers))

    def render_floats(self, codes: Array) -> Array:
        """What the integers approximate, slowly, for codes that start on the tile."""
        return self.render(codes)

    def summary(self) -> dict[str, Any]:
        """By part, what decides when it is used."""
        return {}

    def under(self, light: str) -> Model:
        """The model for one of several lights."""
        raise L3Error("has one light. Leave --light out, or train with several --illuminant.")

    def with_noise(self, noise: Noise) -> Self:
        """The same neural filter for a frame with other noise. Stating less noise makes it denoise less.

        The variance is `noise.shot` × level + `noise.read`², with black at 0 and white at 1:

            model.with_noise(l3.Noise(shot=4e-4, read=1e-3)).render(mosaic)
        """
        return replace(self._with_noise(noise.checked()), tuning=self.tuning)

    def widened(self) -> Self:
        """A neural filter on square roots, with 15 bits of them where version 0.2 had 12; else itself."""
        return self

    def remembering(self) -> Self:
        """A copy of a temporal filter for one sequence, in which each frame learns from those before.

        A change of exposure carries its `history` over, and a cut or a new size drops it. Any other model
        gives itself, and its `history` is None. `auto` takes its filter for video.

            video = l3.load("bayer-video").remembering()
            images = [video.render(raw) for raw in frames]
        """
        return self

    def _with_noise(self, noise: Noise) -> Self:
        raise L3Error(NEEDS_FILTER)

    def save(self, path: PathLike) -> None:
        """Write a `.l3` file."""
        header, tensors = self.header(), self.tensors()
        if self.tuning:
            header, tensors = header | {"tuning": self.tuning.header()}, tensors | self.tuning.tensors()
        file_format.write(path, header, tensors)

    def info(self) -> dict[str, Any]:
        """What the model takes, gives and costs, as JSON."""
        header = self.header() | ({"tuning": self.tuning.header()} if self.tuning else {})
        return {"kind": "model", **header.pop("input"), **header, **self._costs()}

    def header(self) -> dict[str, Any]:
        """The file's JSON metadata."""
        return {
            "method": self.method,
            "input": asdict(self.input) | {"cfa": str(self.input.cfa)},
            "output": asdict(self.output),
            "noise": asdict(self.noise),
            "recipe": self.recipe,
            "validation": self.validation,
        }

    @abstractmethod
    def tensors(self) -> dict[str, Array]:
        """The file's arrays."""

    def _costs(self) -> dict[str, Any]:
        return {}


def prepare_mosaic(
    input: Input, mosaic: Array | Raw, origin: tuple[int, int]
) -> tuple[Array, tuple[int, int]]:
    """Check a mosaic against a model's input, and give it as whole codes with its origin."""
    if isinstance(mosaic, Raw):
        mosaic, origin = codes_for(mosaic, input)
    codes, (height, width) = np.asarray(mosaic), input.cfa.shape
    if codes.ndim != 2 or codes.dtype.kind not in "iuf":
        raise L3Error(
            f"the mosaic is {codes.dtype} of shape {codes.shape}. Give height × width sensor codes."
        )
    if codes.shape[0] < height or codes.shape[1] < width:
        raise L3Error(f"the mosaic has shape {codes.shape}. Give at least one {height}×{width} tile.")
    _check_range(input, codes)
    if input.white_level > MAX_CODE:
        whole = np.rint(codes) if codes.dtype.kind == "f" else codes
        codes = whole.clip(-input.margin, input.white_level + input.margin).astype(np.int32)
    elif codes.dtype != np.uint16:
        margin = input.margin
        whole = np.rint(codes, dtype=np.float32) if codes.dtype.kind == "f" else codes
        if codes.dtype != np.uint8:
            whole = whole.clip(-margin, input.white_level + margin)
        codes = whole.astype(np.int16 if margin else np.uint16)
    # Two tiles hold a whole number of blocks, so a crop's blocks are those of its frame.
    return codes, (origin[0] % (2 * height), origin[1] % (2 * width))


def _check_range(input: Input, codes: Array) -> None:
    white = input.white_level
    if codes.dtype.kind == "f":
        if not np.isfinite(codes).all():
            raise L3Error("the mosaic holds NaN or infinity. Replace those values with sensor codes.")
        if codes.max() <= 1 and (codes != np.rint(codes)).any():
            raise L3Error(f"the mosaic holds fractions up to 1, not codes. Scale it to 0..{white}.")
    rows = codes[:: max(1, len(codes) // _SAMPLED_ROWS) | 1]
    if np.mean(rows >= 1 << (white + input.margin).bit_length()) > _OUT_OF_RANGE_SHARE:
        raise L3Error(
            f"the mosaic has codes up to {rows.max()}, but the model's white is {white}. "
            "Use a model for this bit depth, or state the frame's own levels (l3.Raw; --black, --white)."
        )
