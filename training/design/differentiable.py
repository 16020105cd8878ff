"""The simulator's sensor as a torch module, with gradients for its curves, its layout and its exposure."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from l3.cfa import CFA
from l3.errors import L3Error
from l3.simulation import Camera, Scene, Setup, load_camera, load_scene
from l3.simulation.sensor import collect, dark_variance_e2
from l3.training.design.curves import FEATURE_NM, MAX_CURVES, Basis, bare_pixel, smooth_curves
from l3.util.files import PathLike


class DifferentiableCamera(nn.Module):
    """A camera from light to a noisy, clipped mosaic. It starts as `camera`, with its F filters.

    `curves` (F×K) mixes each filter from K curves: the camera's own, then smooth ones that add up to its bare
    pixel's, held under the camera's peak. `layout` (h×w×F) is each filter's share of each site of the tile,
    and `exposure` (F) multiplies the sensor's time. The noise is a Gaussian of the simulator's variance.
    Defects, phase pixels and the imbalance under a microlens are left out.

        camera = DifferentiableCamera("bayer")
        light, ideal = camera.see("still-life", luminance_cd_m2=20)
        camera(light[None]).mean().backward()
    """

    _gains: Tensor
    _dark_e2: Tensor
    _imbalance: Tensor

    def __init__(self, camera: Camera | PathLike, *, basis: Basis | None = None) -> None:
        super().__init__()
        self._start = start = load_camera(camera).binned()
        if start.sensor.is_hdr:
            raise L3Error(
                f"{start.name}: merges or compands its reads, which has no gradient. Give it one read."
            )
        if basis is None:
            envelope = np.minimum(bare_pixel(start), start.efficiencies.max())
            room = MAX_CURVES - len(start.channels)
            basis = Basis(dict(start.channels), smooth_curves(envelope, FEATURE_NM, room)[:room])
        self._basis, gains = basis, start.codes_per_electron
        self.curves = nn.Parameter(_tensor(basis.mixtures(start.channels.values())))
        self.layout = nn.Parameter(_tensor(np.eye(len(gains))[start.cfa.indices(*start.cfa.shape)]))
        self.exposure = nn.Parameter(_tensor(start.exposures_s / start.sensor.exposure_s))
        self.register_buffer("_gains", _tensor(gains))
        self.register_buffer("_dark_e2", _tensor(dark_variance_e2(start.sensor, 0, gains)))
        self.register_buffer(
            "_imbalance", _tensor(collect(start.replace(crosstalk=0), np.ones(start.cfa.shape)))
        )

    def see(
        self, scene: Scene | PathLike, luminance_cd_m2: float = 100.0, **setup: Any
    ) -> tuple[Tensor, Tensor]:
        """The electrons behind each of the K curves (K×H×W), and the ideal image (O×H×W) with white at 1.

        The keywords are those of `Setup`. The lens, and so its motion blur, has no gradient. Under a
        router the light differs by site, so crop it on whole tiles.
        """
        bench = Setup(self._basis.camera(self._start), **setup)
        loaded = load_scene(scene, oversample=bench.oversample)
        exposure = bench.expose(loaded, luminance_cd_m2, router=self._start.router)
        scale = max(np.abs(exposure.white).max() / np.abs(bench.output.white).max(), 1e-30)
        light, ideal = (
            _tensor(each).permute(2, 0, 1) for each in (exposure.electrons, exposure.ideal / scale)
        )
        return light.to(self.curves), ideal.to(self.curves)

    def forward(
        self, light: Tensor, generator: torch.Generator | None = None, *, noise: bool = True
    ) -> Tensor:
        """The N×1×H×W mosaic of N×K×H×W `light`, with black at 0 and white at 1."""
        if light.ndim != 4 or light.shape[1] != self.curves.shape[1]:
            raise L3Error(
                f"the light is {tuple(light.shape)}. Give N×{self.curves.shape[1]}×H×W, as from `see`."
            )
        sensor, shape = self._start.sensor, light.shape[2:]
        electrons = (light * _tiled(self._by_site(self.curves * self.exposure[:, None]), shape)).sum(
            1, keepdim=True
        )
        electrons = self._with_crosstalk(electrons.clamp(min=0)) * _tiled(self._imbalance[..., None], shape)
        if noise:
            dark_e = sensor.dark_current_e_per_s * sensor.exposure_s * self.exposure
            electrons = electrons + _tiled(self._by_site(dark_e[:, None]), shape)
            floor_e2 = _tiled(self._by_site(self._dark_e2[:, None]), shape)
            draws = torch.randn(electrons.shape, generator=generator).to(electrons)
            electrons = electrons + (electrons + (sensor.prnu * electrons) ** 2 + floor_e2).sqrt() * draws
        span = sensor.white_level - sensor.black_level
        levels = electrons * _tiled(self._by_site(self._gains[:, None] / span), shape)
        return levels.clamp(-sensor.black_level / span, 1)

    @torch.no_grad()
    def constrain(self) -> None:
        """Call this after each step of an optimiser, to keep each filter from 0 to the envelope."""
        given, smooth = self.curves.clamp_(min=0).tensor_split([len(self._basis.given)], dim=1)
        given /= given.sum(1, keepdim=True).clamp(min=1)
        smooth.clamp_(max=(1 - given.sum(1, keepdim=True)).clamp(min=0))
        self.layout.clamp_(min=1e-9).div_(self.layout.sum(2, keepdim=True))
        self.exposure.clamp_(1e-4, 1e4)

    def to_camera(self) -> Camera:
        """The camera that the parameters describe now. Each site gets the filter with the largest share."""
        start, curves = self._start, self.curves.detach().cpu().double().numpy()
        channels = {
            name: self._basis.channel(weights).replace(exposure=round(exposure, 6), gain=own.gain)
            for (name, own), weights, exposure in zip(
                start.channels.items(), curves, self.exposure.tolist(), strict=True
            )
        }
        rows = self.layout.argmax(2).tolist()
        cfa = CFA(tuple(tuple(start.cfa.channels[number] for number in row) for row in rows))
        return start.replace(cfa=cfa, channels=channels)

    def _by_site(self, by_filter: Tensor) -> Tensor:
        return self.layout / self.layout.sum(2, keepdim=True) @ by_filter

    def _with_crosstalk(self, electrons: Tensor) -> Tensor:
        if not (share := self._start.sensor.crosstalk):
            return electrons
        leaked = torch.zeros_like(electrons)
        for axis, period in zip((2, 3), self._start.cfa.shape, strict=True):
            size = electrons.shape[axis]
            places = torch.tensor(np.r_[period - 1, :size, size - period].clip(0, size - 1)).to(
                electrons.device
            )
            leaked = (
                leaked + electrons.index_select(axis, places[:-2]) + electrons.index_select(axis, places[2:])
            )
        return torch.lerp(electrons, leaked / 4, share)


def _tensor(values: Any) -> Tensor:
    return torch.tensor(np.asarray(values), dtype=torch.float32)


def _tiled(by_site: Tensor, shape: torch.Size) -> Tensor:
    """h×w×K values over a frame: K×H×W."""
    repeats = (-(-size // side) for size, side in zip(shape, by_site.shape[:2], strict=True))
    return by_site.permute(2, 0, 1).repeat(1, *repeats)[:, : shape[0], : shape[1]]
