"""Which mix of a tile's channels stands for each colour of a Bayer frame."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from l3.cfa import CFA
from l3.colour import SRGB_TO_XYZ, XYZ_TO_SRGB
from l3.errors import L3Error
from l3.models.remosaic import BayerColours
from l3.raw import Raw
from l3.simulation.spectral.spectra import GRID_NM
from l3.simulation.targets import load_target
from l3.training.data.channel_model import mixes_of
from l3.training.data.dataset import Examples
from l3.training.data.from_raw import Like
from l3.training.data.photographs import Photographs, primary_mixes
from l3.training.data.simulated import Simulated
from l3.util.arrays import Array

_INFRARED_NAMES = ("IR", "NIR", "I")
_INFRARED_FROM_NM = 730  # the shares are then near those of the best colour fit, in daylight and tungsten
_STRAY_LIGHT = 1e-6  # at every wavelength, for a lamp that has no infrared
_LEAST_VISIBLE = 0.2  # of a channel's response to white, where its infrared has to be assumed
_FAINT = 0.05  # of the highest response to white
# A usual camera's filters from linear sRGB. They overlap, so hardly any real colour comes out negative.
_USUAL_FILTERS = np.array([[0.62, 0.32, 0.06], [0.10, 0.74, 0.16], [0.04, 0.26, 0.70]])


@dataclass(frozen=True)
class Channels:
    """What a source of examples knows of its C channels, in levels from black to white."""

    cfa: CFA
    white: Array  # C: the response to white
    from_srgb: Array | None = None  # C×3; None if only the names tell
    infrared_shares: Array | None = None  # C: the response to infrared, over that of the infrared channel
    primaries: Array | None = None  # 3×3: from linear sRGB to the colours, if not those of a usual camera

    @classmethod
    def of(cls, source: Examples) -> "Channels":
        if isinstance(source, Simulated):
            return _simulated(source)
        if isinstance(source, Like):
            return _like(source)
        cfa, neutral = source.input.cfa, np.array(source.input.neutral)
        if isinstance(source, Photographs):
            return cls(cfa, neutral, primary_mixes(cfa.channels).astype(float), primaries=np.eye(3))
        return cls(cfa, neutral)

    @property
    def infrared(self) -> int | None:
        """The number of the infrared channel."""
        return _infrared_of(self.cfa)

    def assumed_shares(self) -> Array:
        """Colour dyes are nearly clear in the infrared, so each channel sees all that the IR channel does."""
        return np.asarray(((1 - _LEAST_VISIBLE) * self.white / self.white[self.infrared]).clip(max=1))

    def bayer_colours(self, infrared_shares: Sequence[float] | Array | None) -> BayerColours:
        """A colour is the channel of its name, less its infrared. One that the tile lacks is a mix."""
        names, visible = self.cfa.channels, np.eye(len(self.white))
        if self.infrared is not None:
            visible[:, self.infrared] -= np.asarray(infrared_shares)
            visible[self.infrared] = 0
        white = visible @ self.white
        if self.from_srgb is None:
            from_srgb = mixes_of(_blank(self.cfa)) * white[:, None]
        else:
            from_srgb = visible @ self.from_srgb
        if np.linalg.matrix_rank(from_srgb, rtol=1e-3) < 3:
            raise L3Error(
                f"tile {str(self.cfa)!r}: its channels give no three known colours, so no Bayer frame. "
                "Use another --target, or measure its colours with --like and --chart."
            )
        primaries = _USUAL_FILTERS if self.primaries is None else self.primaries
        mixes = primaries @ np.linalg.pinv(from_srgb)
        mixes *= (white.max() / (mixes @ white))[:, None]
        own = dict(zip(names, np.eye(len(names)), strict=True))
        chosen = np.array([own.get(colour, mix) for colour, mix in zip("RGB", mixes, strict=True)])
        if not (chosen @ white).min() > 0:
            raise L3Error("a colour is left with no response to white. Give smaller --infrared-shares.")
        return BayerColours(chosen @ visible, chosen @ white, chosen @ from_srgb @ XYZ_TO_SRGB)


def _simulated(source: Simulated) -> Channels:
    setup, cfa = source.setup, source.input.cfa
    if not np.array_equal(setup.illuminant.values, setup.target_illuminant.values):
        raise L3Error('a Bayer frame keeps the colour of its light. Give target_illuminant="as-captured".')
    white = np.array(source.output.white)
    white = np.where(white < _FAINT, white, source.input.neutral)  # the second allows for crosstalk
    matrix, shares = setup.with_colour(_blank(cfa)).xyz_to_camera, None
    if (infrared := _infrared_of(cfa)) is not None:
        light = setup.illuminant.values[0]
        curves = load_target("camera", setup.camera, light + _STRAY_LIGHT * light.max()).weights
        tails = curves[:, GRID_NM >= _INFRARED_FROM_NM].sum(axis=1)
        shares = tails / tails[infrared] if tails[infrared] > 0 else None
    return Channels(cfa, white, None if matrix is None else matrix @ SRGB_TO_XYZ, shares)


def _like(source: Like) -> Channels:
    cfa, neutral, model = source.input.cfa, np.array(source.input.neutral), source._channels
    from_srgb, infrared = model.from_srgb * neutral[:, None], _infrared_of(cfa)
    if infrared is None:
        return Channels(cfa, from_srgb.sum(axis=1), from_srgb)
    if source.chart_errors and model.to_srgb is not None:
        # The chart's matrix is blind to infrared, so infrared lies along what it takes to zero.
        to_srgb = model.to_srgb / neutral
        shares = np.linalg.lstsq(to_srgb * (np.arange(len(neutral)) != infrared), -to_srgb[:, infrared])[0]
        return Channels(cfa, from_srgb.sum(axis=1), from_srgb, shares)
    has_matrix = np.ptp(from_srgb[infrared]) > 1e-9  # without one, infrared is taken for grey
    return Channels(cfa, from_srgb.sum(axis=1), from_srgb if has_matrix else None)


def _infrared_of(cfa: CFA) -> int | None:
    return next((number for number, name in enumerate(cfa.channels) if name.upper() in _INFRARED_NAMES), None)


def _blank(cfa: CFA) -> Raw:
    return Raw(np.zeros(cfa.shape, np.uint16), cfa, 0, 1)
