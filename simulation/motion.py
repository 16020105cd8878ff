"""A handheld camera's view of a scene in which some things move."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass

import numpy as np
from scipy import ndimage

from l3.errors import L3Error
from l3.util.arrays import Array

_LIMITS = 100, 10, 100
_OBJECTS, _OBJECT_RADIUS = 2, 0.16  # of the frame's shorter side


@dataclass(frozen=True)
class Motion:
    """What changes from frame to frame. `Motion(0, 0, 0)` is a still scene on a tripod.

    The camera points up to `shake_px` to each side and turns up to `turn_deg`, anew in each frame. Two discs
    of the scene travel `object_px` a frame, and uncover other parts of it. There is no blur within a frame,
    unless the camera's `motion_px_per_s` gives one.
    """

    shake_px: float = 2.0
    turn_deg: float = 0.2
    object_px: float = 2.0

    def __post_init__(self) -> None:
        if not all(0 <= value <= most for value, most in zip(astuple(self), _LIMITS, strict=True)):
            raise L3Error(f"{self} is impossible. Give from 0 up to {', '.join(map(str, _LIMITS))}.")

    @classmethod
    def of(cls, given: "Motion | Sequence[float] | None") -> "Motion":
        if given is None or isinstance(given, Motion):
            return given or cls()
        if np.shape(given) != (3,):
            raise L3Error(f"{given!r:.60} is not a motion. Give a shake, a turn and a speed, as 2,0.2,2.")
        return cls(*map(float, given))

    def earlier(self, planes: Array, count: int, seed: int = 0, pixel_px: float = 1) -> Iterator[Array]:
        """The `count` H×W×K pictures that came before this one, in order. A pixel is `pixel_px` wide.

        The optical image is moved by splines, so a moved picture aliases only as the last one does.
        """
        rng, size = np.random.default_rng([seed, 1]), np.array(planes.shape[:2])
        places = np.indices(size.tolist(), np.float32) - (size[:, None, None] - 1) / 2
        centres = rng.uniform(-0.3, 0.3, (_OBJECTS, 2, 1, 1)) * size[:, None, None]
        angles = rng.uniform(0, 2 * np.pi, _OBJECTS)
        steps = self.object_px / pixel_px * np.column_stack([np.sin(angles), np.cos(angles)])[..., None, None]
        splines = [
            ndimage.spline_filter(plane, mode="reflect", output=np.float32)
            for plane in np.moveaxis(planes, 2, 0)
        ]

        def cover(where: Array, centre: Array) -> Array:
            return np.asarray((_OBJECT_RADIUS * size.min() - np.hypot(*where - centre) + 0.5).clip(0, 1))

        def seen(where: Array) -> Array:
            points = where.T + (size - 1) / 2
            views = [
                ndimage.map_coordinates(own, points.T, mode="reflect", prefilter=False) for own in splines
            ]
            return np.stack(views, axis=-1)

        for age in range(count, 0, -1):
            turn = np.deg2rad(rng.uniform(-1, 1) * self.turn_deg)
            rotation = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
            where = (
                np.tensordot(rotation, places, 1) + rng.uniform(-1, 1, (2, 1, 1)) * self.shake_px / pixel_px
            )
            picture = seen(where)
            # Behind each disc lies the opposite part of the scene.
            layers = [(cover(where, centre), -where) for centre in centres]
            for centre, step in zip(centres, steps, strict=True):
                layers.append((cover(where + age * step, centre), where + age * step))
            for share, source in layers if self.object_px else ():
                inside = share > 0
                picture[inside] += share[inside, None] * (seen(source[:, inside]) - picture[inside])
            yield picture
