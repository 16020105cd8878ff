"""Sequences made of still pictures: two layers that move apart, and the motion that a search would find."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from l3.training.data.dataset import Batch, Examples
from l3.util.arrays import Array

_LAYERED_SHARE, _SHAKEN_SHARE = 0.4, 0.75
_FOLLOWED_SHARE = 0.7  # of the things that move; the search takes the others for background
_EXACT_SHARE = 0.6  # of the sequences on a tripod, whose motion is found to be none at all
_ZOOMS = 0.85, 1.5  # pixels of a picture to one of a frame. Above 1 they alias, as a sensor's do
_SHAKE_PX, _TURN, _ROAM_PX, _FLICKER = 0.9, 0.012, 9, 0.012
_LEAST_DOUBT_PX, _DOUBT_PX, _MOST_DOUBT_PX = 0.02, 0.7, 0.5  # the second at a signal as large as its noise


@dataclass(frozen=True)
class Sequence:
    """T frames of N crops. `flows` is T×N×H×W×2: how far across and down the frame before had each pixel."""

    frames: list[Batch]
    flows: Tensor


def draw_sequences(
    examples: Examples, rng: np.random.Generator, count: int, side: int, frames: int, held_out: bool = False
) -> Sequence:
    """`side` must be a multiple of the tile's height, as one camera takes a crop's frames as a column."""

    def uniform(low: float, high: float, *shape: int) -> Tensor:
        """For each frame if two sizes are given, and then for each crop."""
        values = rng.uniform(low, high, (*shape[:-1], count, 1, 1, *(shape[-1:] or (1,))))
        return torch.tensor(values, dtype=torch.float32)

    wide = math.ceil(side * _ZOOMS[1]) + 16
    pictures = torch.tensor(examples.pictures(rng, count, wide, held_out), dtype=torch.float32).movedim(3, 1)
    y, x = torch.meshgrid(*[torch.arange(side) - (side - 1) / 2] * 2, indexing="ij")
    places, zoom, shaken = torch.stack([x, y], 2), uniform(*_ZOOMS), uniform(0, 1) < _SHAKEN_SHARE
    turns = uniform(0, _TURN) * uniform(-1, 1, frames, 1) * torch.stack([-y, x], 2)
    shifts = (uniform(-_SHAKE_PX, _SHAKE_PX, frames, 2) + turns) * shaken
    views, flows = _seen(pictures, (places + shifts) * zoom), shifts.diff(dim=0, prepend=shifts[:1])

    some = torch.tensor(rng.permutation(count)[: round(count * _LAYERED_SHARE)])
    outlines = (20 * (_smooth_noise(rng, len(some), 1, wide, 5) - 0.2)).clamp(0, 1)
    things = torch.cat([pictures[(some + 1) % count], outlines], 1)
    steps = uniform(-1, 1, 2) * uniform(0, 1.8) ** 2 + uniform(-0.4, 0.4, frames, 2)
    paths = ((steps.cumsum(0) + uniform(0, 4 * _ROAM_PX, 2)) % (4 * _ROAM_PX) - 2 * _ROAM_PX).abs() - _ROAM_PX
    things, covers = torch.split(_seen(things, ((places + paths) * zoom)[:, some]), pictures.shape[1], 4)
    views[:, some] = views[:, some].lerp(things, covers := covers.clamp(0, 1))
    cells = functional.avg_pool2d(covers[..., 0], int(rng.choice([4, 8, 8])), ceil_mode=True)
    found = (
        functional.interpolate(cells, side, mode="bilinear")[..., None]
        * (uniform(0, 1) < _FOLLOWED_SHARE)[some]
    )
    flows[:, some] = flows[:, some].lerp(paths.diff(dim=0, prepend=paths[:1])[:, some], found)

    views *= 1 + _FLICKER * uniform(0, 1) ** 4 * uniform(-1.7, 1.7, frames, 1)
    column = examples.film(views.transpose(0, 1).numpy(), rng)
    inexact = shaken | (uniform(0, 1) > _EXACT_SHARE)
    doubts = torch.tensor(_doubts_px(column), dtype=torch.float32).view(-1, 1, 1, 1) * uniform(-3, 1.3).exp()
    errors = _smooth_noise(rng, frames * count, 2, side, int(rng.integers(3, 9))).movedim(1, 3)
    flows += doubts * inexact * torch.unflatten(errors, 0, (frames, count))
    rows = (slice(top, top + side) for top in range(0, frames * side, side))
    return Sequence([column.within(own, slice(None)) for own in rows], flows)


def moved(pictures: Tensor, flow: Tensor) -> Tensor:
    """N×C×H×W pictures as the C library moves them."""
    height, width = pictures.shape[2:]
    y, x = torch.meshgrid(torch.arange(height) + 0.5, torch.arange(width) + 0.5, indexing="ij")
    grid = (torch.stack([x, y], 2) + flow) * torch.tensor([2 / width, 2 / height]) - 1
    return functional.grid_sample(pictures, grid.to(pictures.device), "bicubic", "border", False)


def _seen(pictures: Tensor, places_px: Tensor) -> Tensor:
    """T×N×H×W×K views of N×K×S×S pictures, at T×N×H×W×2 places from their centres."""
    grid = places_px.transpose(0, 1).flatten(1, 2) * (2 / pictures.shape[3])
    views = functional.grid_sample(pictures, grid, "bicubic", "border", False)
    views = views.maximum(pictures.amin((2, 3), keepdim=True))  # a lamp must not ring below black
    return torch.unflatten(views, 2, (len(places_px), -1)).permute(2, 0, 3, 4, 1).contiguous()


def _smooth_noise(rng: np.random.Generator, count: int, channels: int, side: int, cells: int) -> Tensor:
    noise = torch.from_numpy(rng.standard_normal((count, channels, cells, cells), np.float32))
    return functional.interpolate(noise, side, mode="bilinear")


def _doubts_px(batch: Batch) -> Array:
    """A search errs the more, the noisier the frames are."""
    level, (shot, read) = batch.mosaics.mean((1, 2)).clip(1e-9), batch.noises.T
    return np.asarray(
        (_LEAST_DOUBT_PX + _DOUBT_PX * np.sqrt(shot * level + read**2) / level).clip(max=_MOST_DOUBT_PX)
    )
