"""Learns smooth filters and their layout by gradient, together with a decoder."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import linear_sum_assignment
from torch import Tensor

from l3.simulation import Camera, Scene, Setup
from l3.simulation.metering import landmarks, shortening
from l3.simulation.sensor import dark_variance_e2
from l3.specs import Output
from l3.training.design.cross_spectra import seen_parts
from l3.training.design.decoder import Decoder
from l3.training.design.differentiable import DifferentiableCamera
from l3.training.design.screening import plain_metric
from l3.training.design.space import Space
from l3.training.evaluation.runner.cache import digest
from l3.training.evaluation.scoring import xyz_matrix
from l3.training.loss import seen_error
from l3.training.neural.soap import Soap
from l3.util.arrays import Array
from l3.util.files import PathLike
from l3.util.torch_threads import torch_threads

STEPS = 2000
CROPS = 800  # over all scenes and lights
_SIDE, _BORDER, _BATCH = 48, 4, 8
_DECODER_RATE, _CURVE_RATE, _LAYOUT_RATE = 0.006, 0.012, 0.01
_BUILT_IN_SCENES = 20  # at least, so that together they give enough crops
_WARM_STEPS = 30
_CURVES_FROM, _LAYOUT_UNTIL = 0.2, 0.6  # shares of the steps
_MOST_SHARPENING = 0.03  # of the layout's shares, as a power in one step


@dataclass(frozen=True)
class Crops:
    """N crops of scenes with a mean of 1 cd/m²: `electrons` behind each curve, and `ideals` over white.

    `whites_cd_m2` is a perfect white in each one's scene, `landmarks_cd_m2` what is metered there, and
    `lights` the number of its light.
    """

    electrons: Array
    ideals: Array
    whites_cd_m2: Array
    landmarks_cd_m2: Array
    lights: Array

    @property
    def columns(self) -> list[Array]:
        return [getattr(self, each.name) for each in fields(self)]

    @classmethod
    def joined(cls, parts: Sequence["Crops"]) -> "Crops":
        return cls(*map(np.concatenate, zip(*(part.columns for part in parts), strict=True)))


def cut_crops(
    space: Space,
    reading: dict[str, Any],
    count: int,
    job: tuple[int, dict[str, Any], Scene | PathLike | None],
) -> Crops:
    """About `count` crops of a scene, or of the built-in training set, under a light with its number."""
    light, setup, scene = job
    bench, rng = Setup(space.basis.camera(space.start), **setup), np.random.default_rng(light)
    side = math.lcm(*space.shape) * math.ceil(_SIDE / math.lcm(*space.shape))
    curves, parts = len(bench.camera.channels), []
    each_part = math.ceil(count / _BUILT_IN_SCENES) if scene is None else count
    for planes, white_cd_m2 in seen_parts(bench, reading, scene, space.start.router):
        planes = np.pad(planes, [(0, max(side - size, 0)) for size in planes.shape[:2]] + [(0, 0)], "reflect")
        brightness = planes[..., :curves].sum(axis=2)
        metered = (landmarks(brightness) / max(brightness.mean(), 1e-30)).astype(np.float32)
        # Crops start on whole tiles, since a router's light belongs to its sites.
        windows = sliding_window_view(planes, (side, side), (0, 1))[:: space.shape[0], :: space.shape[1]]
        drawn = min(each_part, math.prod(windows.shape[:2]))
        crops = windows[tuple(rng.integers(size, size=drawn) for size in windows.shape[:2])]
        whites = np.full(drawn, white_cd_m2, np.float32)
        electrons, ideals = crops[:, :curves] * white_cd_m2, crops[:, curves:]
        parts.append(Crops(electrons, ideals, whites, np.tile(metered, (drawn, 1)), np.full(drawn, light)))
    whole = Crops.joined(parts)
    kept = rng.permutation(len(whole.lights))[:count]
    return Crops(*(column[kept] for column in whole.columns))


@dataclass(frozen=True)
class Learning:
    """What every start of one search shares. The error is the geometric mean over the luminances."""

    space: Space
    crops: Crops
    output: Output
    luminances_cd_m2: Sequence[float]
    fixed_exposure: bool
    steps: int
    seed: int

    def digest(self) -> str:
        """Changes with anything but the start that changes a result."""
        fixed = repr((self.space.basis, self.space.least, self.output))
        return digest(
            self.crops.columns, fixed, list(self.luminances_cd_m2), self.fixed_exposure, self.steps, self.seed
        )

    def learn(self, start: Camera) -> Camera:
        """The camera that descent reaches from one with the space's tile and the names of its filters."""
        with torch_threads(1):  # so that a seed gives one result on any worker
            return self._learn(start)

    def _learn(self, start: Camera) -> Camera:
        space, generator = self.space, torch.Generator().manual_seed(self.seed)
        camera = DifferentiableCamera(start, basis=space.basis)
        camera.exposure.requires_grad_(False)
        camera.constrain()
        free = torch.tensor([name not in space.palette for name in start.channels])
        learned = free[:, None] & (torch.arange(camera.curves.shape[1]) >= len(space.palette))
        least = [int(space.least[space.names.index(name)]) for name in start.channels]

        decoder = Decoder(space.shape, len(self.output.white), int(self.crops.lights.max()) + 1, generator)
        soap = Soap(decoder.parameters(), _DECODER_RATE)
        adam = torch.optim.Adam([{"params": [camera.curves]}, {"params": [camera.layout]}], betas=(0.9, 0.99))
        error_of = self._error_of(camera, decoder, generator)
        for step in range(self.steps):
            done = step / self.steps
            rate = min((step + 1) / _WARM_STEPS, 1, 2 * (1 - done))
            moving = done >= _CURVES_FROM
            # With a filter to each site, the curves can do all that the layout could.
            mixing = moving and done < _LAYOUT_UNTIL and sum(least) < math.prod(space.shape)
            soap.param_groups[0]["lr"] = _DECODER_RATE * rate
            adam.param_groups[0]["lr"] = _CURVE_RATE * rate * moving
            adam.param_groups[1]["lr"] = _LAYOUT_RATE * mixing
            soap.zero_grad()
            adam.zero_grad()
            error_of().backward()  # type: ignore[no-untyped-call]
            torch.nn.utils.clip_grad_norm_(decoder.parameters(), 1)
            assert camera.curves.grad is not None
            camera.curves.grad *= learned
            soap.step()
            adam.step()
            camera.constrain()
            with torch.no_grad():
                sharper = camera.layout ** (1 + _MOST_SHARPENING * done / _LAYOUT_UNTIL)
                camera.layout.copy_(sharper if mixing else _assigned(camera.layout, least))
        return camera.to_camera()

    def _error_of(
        self, camera: DifferentiableCamera, decoder: Decoder, generator: torch.Generator
    ) -> Callable[[], Tensor]:
        """A function that draws a batch, and gives the logarithm of its error."""
        electrons, ideals, whites_cd_m2, landmarks_cd_m2, lights = map(torch.from_numpy, self.crops.columns)
        period = self.space.start.router.period if self.space.start.router else (1, 1)
        by_site = electrons.reshape(
            *electrons.shape[:2], electrons.shape[2] // period[0], period[0], -1, period[1]
        ).mean((2, 4))
        greys = torch.stack([by_site[lights == light].mean(0) for light in range(int(lights.max()) + 1)])
        greys = greys.repeat(1, 1, *np.floor_divide(self.space.shape, period).tolist())
        groups = len(self.luminances_cd_m2)
        luminances_cd_m2 = (
            torch.tensor(self.luminances_cd_m2).float().repeat_interleave(math.ceil(_BATCH / groups))
        )
        sensor = self.space.start.sensor
        electron = sensor.codes_per_electron / (sensor.white_level - sensor.black_level)
        floor_e2 = float(dark_variance_e2(sensor, sensor.exposure_s, sensor.codes_per_electron))
        repeats = np.floor_divide(electrons.shape[2:], self.space.shape).tolist()

        def error() -> Tensor:
            chosen = torch.randint(len(lights), luminances_cd_m2.shape, generator=generator)
            dim = 1e-3 / greys.max()  # so that no site clips
            grey = (camera(greys * dim, noise=False) / dim)[lights[chosen]].clamp(min=1e-3 * electron)
            amounts = luminances_cd_m2
            if not self.fixed_exposure:
                levels = landmarks_cd_m2[chosen].T * grey.amax((1, 2, 3)) * amounts
                amounts = amounts * shortening(sensor, levels)
            mosaic = camera(electrons[chosen] * amounts[:, None, None, None], generator)
            # Balanced, a filter can widen without the decoder having to follow its level.
            white = grey * (amounts * whites_cd_m2[chosen])[:, None, None, None]
            grey_e = (grey.mean((1, 2, 3)) * amounts / electron).detach()
            noise = (grey_e + floor_e2).sqrt() / grey_e / whites_cd_m2[chosen]
            estimate = decoder(mosaic / white.repeat(1, 1, *repeats), noise, lights[chosen])
            return self._errors(estimate, ideals[chosen]).view(groups, -1).mean(1).log().mean()

        return error

    def _errors(self, estimate: Tensor, ideal: Tensor) -> Tensor:
        estimate, ideal = (each[..., _BORDER:-_BORDER, _BORDER:-_BORDER] for each in (estimate, ideal))
        if (to_xyz := xyz_matrix(self.output)) is not None:
            return seen_error(estimate, ideal, to_xyz=to_xyz / (to_xyz @ self.output.white)[1])
        difference, metric = (estimate - ideal).flatten(2), estimate.new_tensor(plain_metric(self.output))
        return ((difference * (metric @ difference)).sum(1).mean(1) + 1e-10).sqrt()


def _assigned(shares: Tensor, least: Sequence[int]) -> Tensor:
    """The layout of whole filters that is nearest to h×w×F shares, with at least so many sites of each."""
    by_site = shares.detach().flatten(0, 1).numpy()
    filters, owed = by_site.argmax(axis=1), np.repeat(np.arange(len(least)), least)
    sites, places = linear_sum_assignment(by_site.max(axis=1, keepdims=True) - by_site[:, owed])
    filters[sites] = owed[places]
    return torch.eye(len(least))[filters].view_as(shares)
