"""Examples from stacks: real pictures of every channel at every pixel, which the tile then samples."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from l3.cfa import CFA
from l3.errors import L3Error, about
from l3.measure.noise_level import estimate_noise
from l3.polarisation import polarisers
from l3.raw import MAX_CODE, Raw
from l3.specs import Input, Noise, Output
from l3.table.geometry import SYMMETRIES, dihedral
from l3.training.data.camera_stage import read_out
from l3.training.data.crop_reservoir import CropReservoir
from l3.training.data.dataset import Batch, Examples
from l3.training.data.registration import check_aligned
from l3.training.data.stack_files import as_codes, find_stacks, read_stack
from l3.util.arrays import Array
from l3.util.files import PathLike
from l3.util.progress import track

_RESERVOIR_BYTES = 500 << 20
_MEASURED_SIDE = 1024  # of the corner whose noise is measured
_OCTAVES = -1.5, 0.5  # of exposure
_LAYERED_SHARE = 0.3
_LAYER_SPREAD = 0.5  # of the logarithm of a channel's gain
_DARK = 0.02  # of white: errors count for more as a crop darkens, down to about here
_UNDERUSED = 8  # codes that stay so many times under white suggest a smaller bit depth


class Stacks(Examples):
    """The stacks at `path` under a tile: codes in, and the channels out with black at 0 and white at 1.

    A stack is a folder with a picture named for each channel, or one file of all of them (npy, TIFF, OpenEXR,
    ENVI), by name or in the order of `cfa.channels`. Its levels are 0 and the largest code that the file can
    hold, unless `black_level` and `bits` or `white_level` are given. Floating-point values have white at 1.
    Gaussian noise of `sigma` codes is added to the mosaic. `notes` says what was assumed.

    `path` is one stack or a folder of them. Each is H×W×C and linear in light, with sides of 32 pixels or
    more and at most 2²⁹ samples. A model renders H×W codes as H×W×C, in the order of `output.channels`.

        >>> model = train(Stacks("P90 P45 / P135 P0", "scenes", bits=12), method="neural")  # doctest: +SKIP
    """

    def __init__(
        self,
        cfa: CFA | str,
        path: PathLike,
        sigma: float = 0,
        *,
        bits: int | None = None,
        black_level: int = 0,
        white_level: int | None = None,
        progress: bool = True,
    ) -> None:
        cfa = CFA.parse(cfa) if isinstance(cfa, str) else cfa
        channels, paths = cfa.channels, find_stacks(path, cfa.channels)
        given_white = white_level or (bits and 2**bits - 1)
        white = given_white or read_stack(paths[0], channels)[1] or MAX_CODE
        if not 0 <= black_level < white <= MAX_CODE or not 0 <= sigma <= white:
            raise L3Error(
                f"black {black_level}, white {white} and sigma {sigma:g} are not possible. "
                f"Give 0 ≤ black < white ≤ {MAX_CODE}, and a sigma from 0 to white."
            )
        self.input = Input(cfa, black_level, white, (1.0,) * len(channels))
        self.output = Output("camera", channels, (1.0,) * len(channels))
        self.flat_response = np.eye(len(channels))
        self.recipe = {"cfa": str(cfa), "stacks": [stack.name for stack in paths], "sigma": sigma}
        self.symmetric = not polarisers(channels)
        self._orders = _channel_orders(channels)
        self._sigma = sigma / self.input.span
        self._reservoir = CropReservoir(_RESERVOIR_BYTES)
        noises, brightest = [], 0
        for stack in track(paths, "Reading stacks", show=progress):
            with about(stack):
                codes = as_codes(*read_stack(stack, channels), black_level, white)
                check_aligned(codes, channels)
            with suppress(L3Error):  # a small stack shows no noise, and is still worth learning from
                corner = codes[:_MEASURED_SIDE, :_MEASURED_SIDE]
                noises.append(estimate_noise(Raw(cfa.sample(corner), cfa, black_level, white)).noise)
            self._reservoir.add(codes)
            brightest = max(brightest, int(codes.max()))
        shot, read = np.median([(each.shot, each.read) for each in noises or [Noise()]], axis=0).tolist()
        self.noise = Noise(shot, math.hypot(read, self._sigma))
        self.notes = []
        if not given_white and _UNDERUSED * brightest < white:
            self.notes.append(
                f"codes reach only {brightest}, and white is taken for {white}; --bits corrects it"
            )

    def pictures(self, rng: np.random.Generator, count: int, side: int, held_out: bool = False) -> Array:
        levels = self._crops(rng, count, side, held_out)
        if not held_out:
            # Light adds, so a second scene through another filter makes a third, as a reflection does. A few
            # stacks would otherwise teach that the channels always move together.
            some = np.flatnonzero(rng.random(count) < _LAYERED_SHARE)
            if len(some):
                shares = rng.random((len(some), 1, 1, 1), np.float32)
                layers = self._crops(rng, len(some), side, held_out) * self._filters(rng, len(some))
                levels[some] += shares * (layers - levels[some])
            levels *= np.exp2(rng.uniform(*_OCTAVES, (count, 1, 1, 1)), dtype=np.float32)
        return levels

    def photograph(self, pictures: Array, rng: np.random.Generator) -> Batch:
        count, ideals = len(pictures), np.minimum(pictures, 1)
        mosaics = read_out(self.input, pictures, np.tile([0, self._sigma], (count, 1)), rng)
        weights = (ideals.mean(axis=(1, 2, 3)).clip(0) + _DARK)[:, None, None] ** -0.5
        return Batch(mosaics, ideals, weights * np.ones_like(mosaics), self.noises(count))

    @property
    def needs_smoothing(self) -> bool:
        return bool(self._sigma)  # the ideal holds the stack's own noise

    def _crops(self, rng: np.random.Generator, count: int, side: int, held_out: bool) -> Array:
        """Crops with white at 1, each turned or mirrored along with its polarisers."""
        crops = self._reservoir.crops(rng, count, side, held_out, turned=False)
        numbers = rng.choice(list(self._orders), count).tolist()
        turned = [dihedral(crop, n)[..., self._orders[n]] for crop, n in zip(crops, numbers, strict=True)]
        return (np.array(turned, np.float32) - self.input.black_level) / self.input.span

    def _filters(self, rng: np.random.Generator, count: int) -> Array:
        """Random gains of the channels, count×1×1×C. For polarisers they follow Malus's law."""
        channels = self.input.cfa.channels
        gains = rng.lognormal(0, _LAYER_SPREAD, (count, len(channels)))
        degree, angle = rng.random((count, 1)), rng.uniform(0, np.pi, (count, 1))
        for angles_deg in polarisers(channels).values():
            own = list(angles_deg)
            malus = 1 + degree * np.cos(2 * (np.radians(list(angles_deg.values())) - angle))
            gains[:, own] = gains[:, own[:1]] * malus
        return np.asarray(gains / gains.mean(axis=1, keepdims=True), np.float32)[:, None, None]


def _channel_orders(channels: Sequence[str]) -> dict[int, list[int]]:
    """For each `dihedral` symmetry that gives a possible picture, where each of its channels comes from.

    Surfaces polarise light along or across their edges, so the angles must turn with the picture.
    """
    orders = {}
    for number in range(SYMMETRIES):
        order, possible = np.arange(len(channels)), True
        for colour in polarisers(channels).values():
            own, angles_deg = np.array(list(colour)), np.array(list(colour.values()))
            turned_deg = angles_deg * (-1) ** (number & 3).bit_count()
            turned_deg = 90 - turned_deg if number & 4 else turned_deg
            gaps_deg = np.abs((angles_deg[:, None] - turned_deg + 90) % 180 - 90)
            order[own] = own[gaps_deg.argmin(axis=1)]
            possible &= bool(gaps_deg.min(axis=1).max() < 1)
        if possible:
            orders[number] = order.tolist()
    return orders
