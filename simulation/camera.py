"""A camera: its tile, channels, lens and sensor."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pydantic
from pydantic import Field

from l3.cfa import CFA
from l3.errors import L3Error, suggest
from l3.simulation.binning import binned_optics, binned_sensor, grouped_tile
from l3.simulation.hardware import Optics, Section, Sensor
from l3.simulation.router import Router
from l3.simulation.spectral.sensitivities import BUILT_IN_CURVES, built_in_curve, is_built_in
from l3.simulation.spectral.spectra import GRID_NM, Spectra, on_grid
from l3.util.arrays import Array
from l3.util.files import PathLike, atomic

__all__ = ["FORMAT", "Camera", "Channel", "Optics", "Samples", "Sensor"]

_ALIKE_SITES = 0.15  # of a site's response
FORMAT = 2  # which added the router. A camera without one is still written in format 1


class Samples(Section):
    """A curve given by its values."""

    wavelengths_nm: tuple[float, ...]
    values: tuple[float, ...]

    def _check(self) -> None:
        Spectra(self.wavelengths_nm, self.values)
        if min(self.values) < -0.05 * max(self.values):  # a little is noise in the measurement
            raise L3Error(
                f"the curve falls to {min(self.values):g}. Give efficiencies, which are not negative."
            )


class Channel(Section):
    """A quantum efficiency: the product of `curve` and a Gaussian band, scaled to `peak`.

    `exposure` and `gain` multiply the sensor's for this channel's pixels.

        yellow = Channel(centre_nm=570, fwhm_nm=150, peak=0.5)  # at most 0.5 electrons a photon
    """

    curve: tuple[str | Samples, ...] = ()
    centre_nm: float | None = Field(default=None, ge=300, le=2500)
    fwhm_nm: float | None = Field(default=None, ge=2)
    peak: float | None = Field(default=None, gt=0, le=1)
    exposure: float = Field(default=1, ge=1e-4, le=1e4)
    gain: float = Field(default=1, ge=1, le=1024)

    @pydantic.field_validator("curve", mode="before")
    @classmethod
    def _listed(cls, curve: Any) -> Any:
        return tuple(map(cls._factor, curve if isinstance(curve, list | tuple) else [curve]))

    @staticmethod
    def _factor(factor: Any) -> Any:
        if isinstance(factor, Spectra):
            if len(factor) != 1:
                raise L3Error(f"the curve holds {len(factor)} spectra. Name one, as FILE:{factor.names[0]}.")
            return Samples(wavelengths_nm=factor.wavelengths_nm.tolist(), values=factor.values[0].tolist())
        if isinstance(factor, str):
            if not is_built_in(factor):
                raise L3Error(
                    f"unknown curve {factor!r}. {suggest(factor, [*BUILT_IN_CURVES, 'FILE.csv:COLUMN'])}"
                )
            return factor.lower()
        if not isinstance(factor, Mapping | Samples):
            raise L3Error(f"curve = {factor!r:.60} is impossible. Give a name, a file, or a list of them.")
        return Samples(**dict(factor))

    def _check(self) -> None:
        if (self.centre_nm is None) != (self.fwhm_nm is None) or not (self.curve or self.centre_nm):
            raise L3Error("has no whole curve. Give `curve`, or both `centre_nm` and `fwhm_nm`.")
        self.efficiency()

    def efficiency(self) -> Array:
        """Electrons a photon, on `GRID_NM`."""
        product = np.ones_like(GRID_NM)
        for factor in self.curve:
            if isinstance(factor, str):
                product *= built_in_curve(factor)
            else:
                product *= on_grid(factor.wavelengths_nm, factor.values).clip(0)
        if self.centre_nm and self.fwhm_nm:
            product *= 0.5 ** ((2 * (GRID_NM - self.centre_nm) / self.fwhm_nm) ** 2)
        top = product.max()
        if top < 1e-30:
            raise L3Error(
                "the curve is zero from 300 to 2500 nm. Check its wavelengths, and that its parts overlap."
            )
        if self.peak is None and top > 1.001:
            raise L3Error(f"the curve reaches {top:.4g}, more than an electron a photon. Give its `peak`.")
        return product if self.peak is None else np.asarray(product * self.peak / top)


@dataclass(frozen=True)
class Camera:
    """A simulated camera: a tile, the spectral curve of each channel, a lens and a sensor.

    `channels` is kept in the order of `cfa.channels`. A `router` shares the light out before it meets their
    curves. A camera never changes, so `replace` gives a new one.

        camera = load_camera("rgbw").replace(f_number=2, read_noise_e=1.5)
    """

    cfa: CFA
    channels: Mapping[str, Channel]
    optics: Optics = field(default_factory=Optics)
    sensor: Sensor = field(default_factory=Sensor)
    name: str = "camera"
    files: tuple[Path, ...] = field(default=(), compare=False)  # that it was read from
    router: Router | None = None

    def __post_init__(self) -> None:
        for name in self.cfa.channels:
            if name not in self.channels:
                known = ", ".join(self.channels) or "none"
                raise L3Error(f"the tile has an unknown channel {name!r}. Add it to [channels] ({known}).")
        object.__setattr__(self, "channels", {name: self.channels[name] for name in self.cfa.channels})
        if self.sensor.green_imbalance and not {"R", "G"} <= set(self.channels):
            raise L3Error("green_imbalance needs channels named R and G. Remove it, or rename them.")
        for key in "binning", "microlens_px":
            grouped_tile(self.cfa, getattr(self.sensor, key), key)
        if self.sensor.phase_pixels and np.mod(self.sensor.phase_period, self.cfa.shape).any():
            raise L3Error(
                f"phase_period = {list(self.sensor.phase_period)} is not made of whole tiles. "
                f"Give multiples of {list(self.cfa.shape)}."
            )
        if self.router and np.mod(self.cfa.shape, self.router.period).any():
            sites, tile = ("{}×{}".format(*own) for own in (self.router.period, self.cfa.shape))
            raise L3Error(
                f"the router's {sites} sites do not repeat within the {tile} tile. Write the tile out to a "
                "multiple of them, with a name for each channel."
            )

    def __hash__(self) -> int:
        return hash(self.fingerprint())

    def _repr_html_(self) -> str:
        from l3.simulation.camera_plots import camera_card

        return camera_card(self)

    @cached_property
    def curves(self) -> Spectra:
        """Each channel's quantum efficiency, in 1 nm bands from 300 to 2500 nm.

        It counts what a router brings in an even field, and may then pass 1.
        """
        curves = self.efficiencies
        if self.router:
            gains, sites = self.router.gains(self.cfa.shape), self.cfa.indices(*self.cfa.shape)
            curves = curves * [gains[sites == own].mean(axis=0) for own in range(len(curves))]
        return Spectra(GRID_NM, curves, self.cfa.channels)

    @cached_property
    def efficiencies(self) -> Array:
        """The channels' own curves on `GRID_NM`, without any router."""
        return np.array([channel.efficiency() for channel in self.channels.values()])

    @property
    def exposures_s(self) -> Array:
        """The exposure time of each channel."""
        return np.array([self.sensor.exposure_s * channel.exposure for channel in self.channels.values()])

    @property
    def codes_per_electron(self) -> Array:
        """The whole gain of each channel."""
        return np.array([self.sensor.codes_per_electron * channel.gain for channel in self.channels.values()])

    def replace(self, **changes: Any) -> Camera:
        """A copy with other values, its own or those of its parts: `replace(gain=4, f_number=2)`."""
        own = ["cfa", "channels", "optics", "sensor", "name", "router"]
        parts = {key: changes.pop(key, getattr(self, key)) for key in own}
        for key, section in ("optics", Optics), ("sensor", Sensor):
            if values := {name: changes.pop(name) for name in section.model_fields if name in changes}:
                parts[key] = parts[key].replace(**values)
        for key in changes:
            raise L3Error(
                f"unknown key {key!r}. {suggest(key, [*own, *Optics.model_fields, *Sensor.model_fields])}"
            )
        return replace(self, **parts)

    def binned(self) -> Camera:
        """The camera as it is read: each binned group is one pixel, with the group's size and noise."""
        if (side := self.sensor.binning) == 1:
            return self
        return replace(
            self,
            cfa=grouped_tile(self.cfa, side, "binning"),
            optics=binned_optics(self.optics, side),
            sensor=binned_sensor(self.sensor),
            router=self.router and self.router.binned(side),
        )

    def with_sites_apart(self) -> Camera:
        """The same camera, with channels of their own for sites that a router gives very different light.

        A model takes the sites of one channel to see the same colour.
        """
        if not self.router:
            return self
        names, gains = np.array(self.cfa.tile, object), self.router.gains(self.cfa.shape)
        channels: dict[str, Channel] = {}
        kinds: dict[str, list[Array]] = {name: [] for name in self.channels}
        for site, name in np.ndenumerate(names.copy()):
            known, curve = kinds[name], gains[site] * self.channels[name].efficiency()
            alike = (np.abs(own - curve).sum() <= _ALIKE_SITES * own.sum() for own in known)
            if (kind := next((number for number, same in enumerate(alike) if same), len(known))) == len(
                known
            ):
                known.append(curve)
            names[site] = own_name = f"{name}.{kind + 1}" if kind else name
            channels[own_name] = self.channels[name]
        return replace(self, cfa=CFA(tuple(map(tuple, names))), channels=channels)

    def without_saturation(self, headroom: float = 16) -> Camera:
        """A copy with 16 bits and a well `headroom` times as deep. From 12 bits, 16 keeps a code's size."""
        if self.sensor.is_hdr:
            raise L3Error(
                f"{self.name}: merges its reads by where they saturate. Use a camera with one read."
            )
        return self.replace(bits=16, clip_level=0, full_well_e=self.sensor.full_well_e * headroom)

    def to_dict(self) -> dict[str, Any]:
        """The camera file's contents, curves included, as JSON types. `load_camera` takes it back."""
        channels = {
            name: own.model_dump(mode="json", exclude_defaults=True) for name, own in self.channels.items()
        }
        return {
            "format": FORMAT if self.router else 1,
            "name": self.name,
            "cfa": {"tile": str(self.cfa)},
            "channels": channels,
            "optics": self.optics.model_dump(mode="json", exclude_defaults=True),
            "sensor": self.sensor.model_dump(mode="json", exclude_defaults=True),
        } | ({"router": self.router.to_dict()} if self.router else {})

    def fingerprint(self) -> str:
        """A digest that changes with any value or curve, though not with the name."""
        return hashlib.sha256(json.dumps({**self.to_dict(), "name": ""}, sort_keys=True).encode()).hexdigest()

    def save(self, path: PathLike) -> None:
        """Write a camera file that needs no other file."""
        lines = []
        for key, value in self.to_dict().items():
            lines += [f"\n[{key}]", *_pairs(value)] if isinstance(value, dict) else _pairs({key: value})
        with atomic(path) as temporary:
            temporary.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _pairs(table: dict[str, Any]) -> list[str]:
    return [
        f"{key if key.isascii() and key.isidentifier() else _toml(key)} = {_toml(table[key])}"
        for key in table
    ]


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_pairs(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False)
