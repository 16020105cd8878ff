"""Several models in one: a model for each light, or for each zone of the field."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import DTypeLike

from l3.cfa import CFA
from l3.errors import L3Error, suggest
from l3.levelling import origin_in
from l3.models.base import Model, Request, prepare_mosaic
from l3.models.grey_edge import edge_colour
from l3.models.remosaic import RemosaicModel
from l3.pipeline.plan import Plan
from l3.raw import Raw
from l3.specs import Noise
from l3.util.arrays import Array

MAX_MEMBERS = 64


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Bundle(Model):
    """Named models of one sensor. The bundle's own `input`, `output` and `recipe` are those of the first."""

    key: ClassVar[str]  # of the members in the file's header
    members: Mapping[str, Model]

    @classmethod
    def of(cls, members: Mapping[str, Model]) -> Self:
        """Put up to 64 models of one camera and one target together, by name."""
        if not 1 <= len(members) <= MAX_MEMBERS:
            raise L3Error(f"a model cannot hold {len(members)} {cls.key}. Give 1 to {MAX_MEMBERS}.")
        (name, first), *others = members.items()
        for other, member in others:
            if cls._signals(member) != cls._signals(first):
                raise L3Error(
                    f"the models for {name} and {other} take or give different things. "
                    "Train them for one camera and one target."
                )
        shared = "input", "output", "noise", "method", "recipe", "validation"
        return cls(**{key: getattr(first, key) for key in shared}, members=dict(members))

    @property
    def parts(self) -> Mapping[str, Model]:
        return self.members

    @property
    def takes_noise(self) -> bool:
        return all(member.takes_noise for member in self.members.values())

    def header(self) -> dict[str, Any]:
        return {self.key: [{"name": name, **member.header()} for name, member in self.members.items()]}

    def tensors(self) -> dict[str, Array]:
        return {
            f"{number}/{name}": array
            for number, member in enumerate(self.members.values())
            for name, array in member.tensors().items()
        }

    def info(self) -> dict[str, Any]:
        return next(iter(self.members.values())).info() | self._costs() | {self.key: self.summary()}

    def summary(self) -> dict[str, Any]:
        """By member, what decides when it is used."""
        return {name: {"neutral": _light_colour(member).tolist()} for name, member in self.members.items()}

    def widened(self) -> Self:
        return replace(self, members={name: own.widened() for name, own in self.members.items()})

    def remembering(self) -> Self:
        members = {name: own.remembering() for name, own in self.members.items()}
        history = next(filter(None, (own.history for own in members.values())), None)
        return replace(self, members=members, history=history) if history else self

    def _with_noise(self, noise: Noise) -> Self:
        return self.of({name: member.with_noise(noise) for name, member in self.members.items()})

    @staticmethod
    def _signals(model: Model) -> tuple[object, ...]:
        return model.input, model.output


class Lights(Bundle):
    """A model for each of several lights, of which `render` picks one with `estimate`.

    The estimate from a frame's edges is that of van de Weijer, Gevers and Gijsenij (2007).

        lights = Lights.of({name: train(Simulated("bayer", illuminant=name)) for name in ("D65", "A")})
        image = lights.under("A").render(mosaic)
    """

    key = "lights"

    def under(self, light: str) -> Model:
        """The model for a light, named in any letter case."""
        for name in light, *self.members:
            if name in self.members and name.casefold() == light.casefold():
                return self.members[name]
        raise L3Error(f"there is no light {light!r} in the model. {suggest(light, self.members)}")

    def plan(self, frame: Raw | CFA | None = None) -> Plan:
        if not isinstance(frame, Raw):
            raise L3Error("has several lights, and a stream keeps to one. Give --light.")
        return replace(self.members[light := self.estimate(frame)].plan(frame), light=light)

    def estimate(self, mosaic: Array | Raw, *, origin: tuple[int, int] = (0, 0)) -> str:
        """The light nearest to a frame's as-shot white or, if it has none, to the colour of its edges."""
        if isinstance(mosaic, Raw) and mosaic.neutral is not None:
            origin_in(mosaic, self.input)
            seen = np.array(mosaic.neutral)
        else:
            seen = edge_colour(self.input, *prepare_mosaic(self.input, mosaic, origin))
        if seen.min() < 1e-6:  # a frame without edges tells nothing
            return next(iter(self.members))
        return min(self.members, key=lambda name: _colour_distance(seen, self.members[name]))

    def render(
        self,
        mosaic: Array | Raw,
        *,
        dtype: DTypeLike = "float32",
        threads: int | None = None,
        origin: tuple[int, int] = (0, 0),
    ) -> Array:
        # A Raw is balanced for the chosen member, so it must get there before it turns into codes.
        member = self.members[self.estimate(mosaic, origin=origin)]
        return member.render(mosaic, dtype=dtype, threads=threads, origin=origin)

    def _render(self, codes: Array, origin: tuple[int, int], request: Request) -> Array:
        member = self.members[self.estimate(codes, origin=origin)]
        return member._render(codes, origin, request)

    @staticmethod
    def _signals(model: Model) -> tuple[object, ...]:
        return replace(model.input, neutral=()), replace(model.output, white=())


def _light_colour(model: Model) -> Array:
    """The response to white in a model's light. A remosaic's `input.neutral` only says where it clips."""
    return model.colours.neutral if isinstance(model, RemosaicModel) else np.array(model.input.neutral)


def _colour_distance(seen: Array, model: Model) -> float:
    """From the light with these levels in the tile's channels to a model's, whatever their brightness."""
    if isinstance(model, RemosaicModel):
        seen = (model.colours.mixing @ seen).clip(1e-6)
    return float(np.log(seen / _light_colour(model)).std())


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Zones(Bundle):
    """A model for each zone of an n×n grid over the whole frame, row by row.

    A pixel is a bilinear blend of the zones whose centres surround it, so no seam shows.

        Zones.of({name: train(examples) for name, examples in zones("camera.toml", side=3)})
    """

    key = "zones"

    def __post_init__(self) -> None:
        if self.side**2 != len(self.members):
            raise L3Error(f"{len(self.members)} zones do not fill a square grid. Give 4, 9, 16 or so on.")

    @property
    def side(self) -> int:
        """Zones across, and down."""
        return math.isqrt(len(self.members))

    def summary(self) -> dict[str, Any]:
        """Each zone's centre, as shares of the frame's height and width."""
        centres = (np.indices((self.side, self.side)).reshape(2, -1).T + 0.5) / self.side
        return {name: {"centre": own.tolist()} for name, own in zip(self.members, centres, strict=True)}

    def _costs(self) -> dict[str, Any]:
        first = next(iter(self.members.values())).info()
        return {"multiply_adds_per_pixel": round(first["multiply_adds_per_pixel"] * (2 - 1 / self.side) ** 2)}

    def _render(self, codes: Array, origin: tuple[int, int], request: Request) -> Array:
        image = np.zeros((*codes.shape, len(self.output.channels)), np.float32)
        for number, member in enumerate(self.members.values()):
            (rows, down), (columns, across) = map(self._reach, divmod(number, self.side), codes.shape)
            part = member._render(codes[rows, columns], origin, request)
            image[rows, columns] += part * np.outer(down, across)[..., None]
        return image if request.dtype == "float32" else np.rint(image, out=image).astype(np.uint16)

    def _reach(self, zone: int, size: int) -> tuple[slice, Array]:
        """Along one axis: the pixels that a zone renders, with room for its patches, and their weights."""
        places = ((np.arange(size, dtype=np.float32) + 0.5) * self.side / size - 0.5).clip(0, self.side - 1)
        weights = (1 - np.abs(places - zone)).clip(0)
        # Starting on a whole period keeps the tile and the blocks where the whole frame has them.
        step, room = 2 * math.lcm(*self.input.cfa.shape), 32
        first = max(0, size * (2 * zone - 1) // (2 * self.side) - room) // step * step
        span = slice(first, size * (2 * zone + 3) // (2 * self.side) + room)
        return span, weights[span]
