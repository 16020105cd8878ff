"""Learns a table's smoothing by gradient descent on the error that shows."""

import math

import numpy as np
import torch
from scipy.linalg import null_space
from torch import Tensor, nn

from l3.errors import L3Error
from l3.graph.smoothing import DARKEST, STEPS, STEPS_PER_OCTAVE, Smoothing, luminance_of
from l3.specs import Noise
from l3.table.table import Table
from l3.training.data.dataset import Examples
from l3.training.settings import Settings
from l3.training.table.patches import render_crops
from l3.util.progress import track
from l3.util.torch_threads import torch_threads

_PASSES = {"fast": 5, "balanced": 5, "best": 6}
_STEPS = {"fast": 100, "balanced": 200, "best": 600}
_BATCH, _SIDE, _MOST_CROPS = 8, 96, 256
_MOST_PLANES = 6 * _MOST_CROPS  # bounds the memory
_RATE = 0.1
_KNOTS = 6
_LOG_LUMAS = (np.arange(STEPS) + 0.5) / STEPS_PER_OCTAVE
_FEW_CHROMAS = 5
_ROUGHNESS = 0.002
# Where descent starts, by row of the ranges: deviations of a pixel's noise that stop the first exchange,
# how fast that narrows with the stride, and how fast it widens with each knot of log luma.
_DEVIATIONS, _NARROWING, _WIDENING = (1.0, 8.0, 6.0), (0.7, 0.5, 0.5), (0.0, 0.4, 0.15)


def learn_smoothing(
    table: Table, examples: Examples, settings: Settings, rng: np.random.Generator
) -> Smoothing:
    steps = math.ceil(_STEPS[settings.preset] * min(settings.effort, 4) ** 0.5)
    crops = min(steps * _BATCH, _MOST_CROPS, _MOST_PLANES // len(examples.output.channels))
    images, batch = render_crops(table, examples, rng, crops, _SIDE)
    estimates, ideals = (torch.from_numpy(each).movedim(3, 1).contiguous() for each in (images, batch.ideals))
    with torch_threads(1):
        parameters = _Parameters(examples, _PASSES[settings.preset])
        optimiser = torch.optim.Adam(parameters.parameters(), betas=(0.8, 0.95))
        for step in track(range(steps), "Learning to smooth", show=settings.progress):
            some = rng.integers(len(estimates), size=_BATCH)
            planes = estimates[some].transpose(0, 1)
            smoothed = parameters.smoothing().apply(planes, table.geometry.block, torch)
            errors = examples.target.local_errors(smoothed.transpose(0, 1), ideals[some], batch[some])
            # The logarithm makes a tenth less error worth as much in bright light as in dim.
            loss = errors.log().mean() + _ROUGHNESS * parameters.curves.diff().square().sum()
            if not torch.isfinite(loss):
                raise L3Error("the smoothing diverged. Look for huge values in the data, or use --no-smooth.")
            torch.autograd.backward(loss)
            optimiser.param_groups[0]["lr"] = _RATE * (1 - step / steps)
            optimiser.step()
            optimiser.zero_grad()
    return Smoothing(*(part.detach().contiguous().numpy() for part in vars(parameters.smoothing()).values()))


class SmoothingAxes(nn.Module):
    """The way from the outputs to luma and chroma, and the `floor` of luma, which follows the noise."""

    start: Tensor

    def __init__(self, examples: Examples) -> None:
        super().__init__()
        white = examples.target.axes @ examples.output.white
        size, chromas = np.linalg.norm(white), len(white) - 1
        # Many chroma axes are made larger and turn more slowly, or the way back would outgrow 32 bits.
        self.chroma_scale = max(1, chromas / _FEW_CHROMAS)
        differences = null_space(white[None]).T / 2 * self.chroma_scale**0.5
        start = _tensor(np.vstack([white / size, differences]) / size @ examples.target.axes)
        self.register_buffer("start", start, persistent=False)
        self.noise = Noise(
            *np.divide([examples.noise.shot, examples.noise.read], examples.sensitivity).tolist()
        )
        self.dark = max(self.noise.read, self.noise.shot, 0.3 / examples.input.span / examples.sensitivity)
        self.floor = min(max(self.dark, 2 * DARKEST), 1)
        self.luma_mix, self.chroma_rotation = (
            nn.Parameter(torch.zeros(rows, chromas)) for rows in (1, chromas)
        )

    def matrix(self) -> Tensor:
        # Luma leans toward the channels with the least noise. Grey keeps its value, and has no chroma.
        luminance, differences = self.start[:1], self.start[1:]
        mix = self.luma_mix / (2 * self.chroma_scale)
        rotation = torch.matrix_exp(self.chroma_rotation / (2 * self.chroma_scale))
        return torch.cat([luminance + mix @ differences, rotation @ differences])

    def chroma_gains(self, desaturation: Tensor, floor: float) -> Tensor:
        """By chroma axis and step of log luma: the share that is kept, less where noise drowns it."""
        lumas = (luminance_of(_LOG_LUMAS) - floor).clip(0) / self.dark + 0.1
        gains: Tensor = 1 / (1 + ((2 * desaturation - 1).exp() / desaturation.new_tensor(lumas)) ** 2)
        return gains


class _Parameters(nn.Module):
    """A few dozen numbers that bend a first guess, which follows the sensor's noise."""

    def __init__(self, examples: Examples, passes: int) -> None:
        super().__init__()
        self.axes = SmoothingAxes(examples)
        noise, dark = self.axes.noise, self.axes.dark
        lumas = (luminance_of(_LOG_LUMAS) - self.axes.floor).clip(0)
        deviations = np.maximum(noise.deviation(lumas), dark)
        places = np.log(1 + 4 * lumas.clip(max=1) / dark) / np.log(1 + 4 / dark) * (_KNOTS - 1)
        slopes = luminance_of(np.floor(_LOG_LUMAS))  # of luminance by log luma
        widths = np.array(_DEVIATIONS)[:, None] * np.exp(np.outer(_WIDENING, places)) * deviations
        self.inverse_ranges = _tensor(np.array([slopes, slopes, luminance_of(_LOG_LUMAS)]) / widths)
        self.pass_scales = _tensor(2 ** np.outer(_NARROWING, np.arange(passes)))
        self.knot_basis = _tensor((1 - np.abs(places - np.arange(_KNOTS)[:, None])).clip(0))

        shapes = (3, _KNOTS), (3, passes), (len(examples.output.channels) - 1, 1)
        self.curves, self.log_pass_scales, self.desaturation = (
            nn.Parameter(torch.zeros(shape)) for shape in shapes
        )

    def smoothing(self) -> Smoothing:
        axes = self.axes.matrix()
        return Smoothing(
            axes=axes,
            inverse=axes.inverse(),
            floor=_tensor([self.axes.floor]),
            inverse_ranges=self.inverse_ranges * (self.curves @ self.knot_basis).exp(),
            pass_scales=self.pass_scales * self.log_pass_scales.exp(),
            chroma_gains=self.axes.chroma_gains(self.desaturation, self.axes.floor),
        )


def _tensor(values: object) -> Tensor:
    return torch.tensor(values, dtype=torch.float32)
