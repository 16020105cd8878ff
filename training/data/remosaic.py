"""Examples that teach a model to give a Bayer frame: `--target bayer`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.ndimage import uniform_filter

from l3.cfa import CFA
from l3.errors import L3Error
from l3.models.base import Model
from l3.models.remosaic import BayerColours, RemosaicModel
from l3.remosaic.sampling import BAYER
from l3.specs import Output
from l3.training.data.bayer_colours import Channels
from l3.training.data.dataset import Batch, Examples
from l3.training.data.photographs import Photographs, primary_mixes
from l3.training.data.targets import Target
from l3.training.settings import for_remosaic
from l3.util.arrays import Array

if TYPE_CHECKING:
    from torch import Tensor

_LOWEST_CEILING = 0.05
_BALANCE_SPREAD = 0.2  # of the logarithm of a channel's gain, for other lights
_DARK_LEVEL = 0.003  # errors below it show no more than at it
_SPARE_WEIGHT = 0.2  # of the colours that a pixel gives only in a frame that starts at an odd row or column


class Remosaic(Examples):
    """The examples of `source`, with a Bayer frame as their target.

    `source` is `Photographs`, or any other with `target="camera"`. `denoise` is the share of the noise to
    remove, from 0 to 1. An infrared channel is taken out of the colours, and with `infrared` it is a second
    output. `infrared_shares` says how much of it each other channel sees, if that is known better than the
    source does. `notes` says what had to be assumed.

        model = train(Remosaic(Simulated("quad-bayer", target="camera")), method="neural")
    """

    flat_response: Array

    def __init__(
        self,
        source: Examples,
        *,
        denoise: float = 0.0,
        infrared: bool = False,
        infrared_shares: Sequence[float] | None = None,
    ) -> None:
        cfa = source.input.cfa
        if source.output.space != "camera" and not isinstance(source, Photographs):
            raise L3Error('a remosaic learns from the channels themselves. Give its source target="camera".')
        check_remosaic(denoise, infrared_shares)
        channels = Channels.of(source)
        if channels.infrared is None and (infrared or infrared_shares is not None):
            raise L3Error(f"tile {str(cfa)!r} has no channel named IR. Leave the infrared options out.")
        self.notes: list[str] = []
        self.colours = channels.bayer_colours(self._shares(channels, infrared_shares))
        self.flat_response = self.colours.mixing
        if infrared:
            self.flat_response = np.vstack([self.flat_response, np.eye(len(cfa.channels))[channels.infrared]])
        self._source, self._denoise = source, denoise

        # A colour that is one channel keeps its whole range. Channels that are mixed must clip together, on
        # white, or blown highlights would have a colour; after infrared is subtracted, they would be black.
        self._mixed = bool(np.count_nonzero(self.colours.mixing) > 3)
        if self._mixed:
            neutral = (channels.white / channels.white.max()).clip(_LOWEST_CEILING)
        else:
            neutral = (channels.white / self.colours.neutral.max()).clip(1)
        self.input = input = replace(source.input, neutral=tuple(neutral.tolist()))
        white = self.flat_response @ neutral.clip(max=1)
        self.output = Output(
            source.output.space,
            ("R", "G", "B", "IR")[: len(white)],
            tuple(white.tolist()),
            offset=input.black_level / input.span,
            scale=input.span,
        )
        self.noise, self.symmetric = source.noise, source.symmetric
        self.target = _Bayer(self.output, source.target.least_error, colours=self.colours)
        self.recipe = source.recipe | {"target": "bayer", "denoise": denoise}

    def __reduce__(self) -> tuple[Any, ...]:
        """Only the source is worth keeping on a worker."""
        return self._origin.make, ()

    def pictures(self, rng: np.random.Generator, count: int, side: int, held_out: bool = False) -> Array:
        return self._source.pictures(rng, count, side, held_out)

    def photograph(self, pictures: Array, rng: np.random.Generator) -> Batch:
        batch, cfa = self._source.photograph(pictures, rng), self.input.cfa
        if self.linear:
            batch = self._exposed(batch, rng)
            levels, noise = _levels_and_noise(batch.mosaics, batch.ideals, cfa)
            local = uniform_filter(levels.mean(axis=3), 5, axes=(1, 2)).clip(0)
            batch = replace(batch, error_weight=0.5 / np.sqrt(local + np.float32(_DARK_LEVEL)))
        else:
            levels = batch.ideals @ primary_mixes(cfa.channels).T
            noise = batch.mosaics - cfa.sample(levels)
        if self._denoise < 1 and any(astuple(self.noise)):
            levels += np.float32(1 - self._denoise) * _spread(noise, cfa)
        return replace(batch, ideals=levels @ self.flat_response.T.astype(np.float32))

    def _shares(self, channels: Channels, given: Sequence[float] | None) -> Array | None:
        if channels.infrared is None:
            return None
        others = [name for number, name in enumerate(channels.cfa.channels) if number != channels.infrared]
        if given is not None:
            if len(given) != len(others):
                raise L3Error(f"the infrared shares do not fit. Give one for each of {', '.join(others)}.")
            return np.insert(np.array(given, float), channels.infrared, 1)
        if channels.infrared_shares is not None:
            return channels.infrared_shares
        shares = channels.assumed_shares()
        listed = ", ".join(f"{share:.2g}" for share in np.delete(shares, channels.infrared))
        self.notes.append(
            f"{', '.join(others)} are taken to see {listed} times what the infrared channel does. "
            "--chart measures that, and --infrared-shares states it"
        )
        return shares

    def _exposed(self, batch: Batch, rng: np.random.Generator) -> Batch:
        """The source clips its channels together. Gains take each over its whole range, in other lights."""
        mosaics, ideals, noises = batch.mosaics, batch.ideals, batch.noises
        cfa, count, channels = self.input.cfa, len(mosaics), self.input.cfa.indices(*mosaics.shape[1:])
        if not self._mixed:
            exposures = min(self.colours.neutral.max(), 1) ** -(rng.random((count, 1)) ** 2)
            balances = np.exp(_BALANCE_SPREAD * np.abs(rng.standard_normal((count, len(cfa.channels)))))
            gains = (exposures * balances).astype(np.float32)
            mosaics, ideals = mosaics * gains[:, channels], ideals * gains[:, None, None]
            noises = noises * gains.mean(axis=1, keepdims=True)
        ceilings = np.minimum(self.input.neutral, 1, dtype=np.float32)
        mosaics = np.minimum(mosaics, ceilings[channels])
        return Batch(mosaics, np.minimum(ideals * _units(self._source), ceilings), batch.error_weight, noises)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Bayer(Target):
    """Each pixel gives every colour, of which the Bayer frame takes one."""

    colours: BayerColours

    def errors(self, estimate: Tensor, ideal: Tensor, batch: Batch) -> Tensor:
        outputs = np.arange(len(self.output.channels))[:, None, None]
        weights = np.where((BAYER.indices(*ideal.shape[2:]) == outputs) | (outputs >= 3), 1, _SPARE_WEIGHT)
        shares = ideal.new_tensor(weights / np.sqrt(np.square(weights).mean()))
        return super().errors(ideal.lerp(estimate, shares), ideal, batch)

    def settings(self, method: str, given: dict[str, Any]) -> dict[str, Any]:
        return for_remosaic(method, given)

    def finished(self, model: Model) -> Model:
        return RemosaicModel.of(model, self.colours)


def check_remosaic(denoise: float = 0.0, infrared_shares: Sequence[float] | None = None) -> None:
    """Refuse keywords of `Remosaic` that suit no source."""
    if not 0 <= denoise <= 1:
        raise L3Error(f"a remosaic cannot remove {denoise:g} of the noise. Give 0 (none) to 1.")
    if infrared_shares is not None and not all(0 <= share <= 4 for share in infrared_shares):
        raise L3Error("the infrared shares are not possible. Give numbers from 0 to 4, usually near 1.")


def _units(source: Examples) -> Array:
    """By channel, the level of an ideal of 1."""
    white, neutral = np.array(source.output.white), np.array(source.input.neutral)
    return np.asarray(np.where(white < _LOWEST_CEILING, 1, neutral / white.clip(_LOWEST_CEILING)), np.float32)


def _levels_and_noise(mosaics: Array, ideals: Array, cfa: CFA) -> tuple[Array, Array]:
    """The ideals at the level that each channel measured, and what the mosaics have beyond that.

    Sites of one channel may differ in gain, as under a shared microlens. That is not counted as noise, so
    it is removed even where noise is kept.
    """
    (count, rows, columns), (height, width) = mosaics.shape, cfa.shape
    clean = cfa.sample(ideals)
    sites = np.add.outer(np.arange(rows) % height * width, np.arange(columns) % width)
    members = np.eye(height * width, dtype=np.float32)[sites.ravel()]
    cross, power = ((clean * other).reshape(count, -1) @ members + 1e-12 for other in (mosaics, clean))
    channels = np.eye(len(cfa.channels), dtype=np.float32)[cfa.indices(height, width).ravel()]
    gains = (cross @ channels) / (power @ channels)
    return ideals * gains[:, None, None], mosaics - clean * (cross / power)[:, sites]


def _spread(noise: Array, cfa: CFA) -> Array:
    """N×H×W×C: at every pixel, the mean of the nearest samples of each channel."""
    (height, width), (_, rows, columns) = cfa.shape, noise.shape
    reach = math.ceil(math.hypot(height, width) / 2)
    padded = np.pad(noise, [(0, 0), (reach, reach), (reach, reach)])
    steps = np.indices((2 * reach + 1,) * 2).reshape(2, -1).T
    distances = np.square(steps - reach).sum(axis=1)
    planes = np.empty((*noise.shape, len(cfa.channels)), np.float32)
    for y, x in np.ndindex(height, width):
        around = cfa.indices(2 * reach + 1, 2 * reach + 1, (y - reach, x - reach)).ravel()
        for channel in range(len(cfa.channels)):
            nearest = steps[(around == channel) & (distances == distances[around == channel].min())]
            parts = [padded[:, y + v : rows + v : height, x + u : columns + u : width] for v, u in nearest]
            planes[:, y::height, x::width, channel] = sum(parts[1:], parts[0]) / len(parts)
    return planes
