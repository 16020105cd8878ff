"""Colour matrices from clean patch means, and how a model passes colours on."""

from dataclasses import dataclass, replace

import numpy as np

from l3.cfa import CFA
from l3.models.base import Model
from l3.raw import MAX_CODE, Raw
from l3.specs import Noise
from l3.training.data.chart_fit import colour_errors, error_slopes, reference
from l3.tuning import DAYLIGHT_K, ByLight, Tuning
from l3.util.arrays import Array

_RIDGE = 0.001  # the uncertainty of a patch's level, as a share of it, for each channel
_PROBE_PX = 32
_PROBE_LEVEL = 0.7  # of white, for the brightest patch
_CLEAN = Noise(1e-5, 1e-4)
_EXACT_LEVELS = 0.005


@dataclass(frozen=True)
class Patches:
    """N surfaces under one light: their N×C `levels` without noise, and their N×3 linear sRGB under D65."""

    kelvin: float
    levels: Array
    neutral: Array  # C: the levels of a perfect white
    truth: Array
    white: Array | None = None  # what is to come out white, if not `neutral`

    def matrix(self, leaks: Array) -> Array:
        """The 3×C matrix from balanced channels, by least squares on ΔE2000's slopes. It keeps white.

        `leaks` takes channels without infrared to the sensor's. What the patches do not tell of infrared is
        then left at plain subtraction.
        """
        clean = np.linalg.solve(leaks, self.levels.T).T
        white = np.linalg.solve(leaks, self.neutral if self.white is None else self.white)
        clean, count, slopes = clean / white.max(), len(white), error_slopes(self.truth)
        system = (slopes[..., None] * clean[:, None, None]).reshape(-1, 3 * count)
        noise = np.einsum(
            "n,nij,nik->jk", np.square(_RIDGE * count * clean).mean(axis=1) + 1e-18, slopes, slopes
        )
        normal, keeps_white = (
            system.T @ system + np.kron(noise, np.eye(count)),
            np.kron(np.eye(3), white / white.max()),
        )
        right = system.T @ np.einsum("nij,nj->ni", slopes, self.truth).ravel()
        bordered = np.block([[normal, keeps_white.T], [keeps_white, np.zeros((3, 3))]])
        matrix = np.linalg.solve(bordered, [*right, 1, 1, 1])[:-3].reshape(3, count) / white.max()
        return np.asarray(matrix @ np.linalg.inv(leaks) * self.neutral)

    def errors(self, matrix: Array) -> Array:
        """Each surface's ΔE2000 through a matrix."""
        return colour_errors(self.levels / self.neutral @ matrix.T, self.truth)


def leak_matrix(cfa: CFA, infrared: tuple[float, ...]) -> Array:
    """C×C: from the channels without infrared, and infrared itself, to what the sensor gives."""
    leaks = np.eye(len(cfa.channels))
    if "IR" in cfa.channels:
        column = cfa.channels.index("IR")
        leaks[:, column] = np.divide(infrared, infrared[column]) if infrared else 1
    return leaks


def fitted_lights(cfa: CFA, lights: list[Patches], infrared: tuple[float, ...]) -> dict[str, ByLight]:
    """A tuning's `neutrals` and, for three channels or more, its `matrices`."""
    kelvins, leaks = tuple(light.kelvin for light in lights), leak_matrix(cfa, infrared)
    found = {"neutrals": ByLight(kelvins, np.array([own.neutral / own.neutral.max() for own in lights]))}
    if len(cfa.channels) >= 3:
        found["matrices"] = ByLight(kelvins, np.array([light.matrix(leaks) for light in lights]))
    return found


def predicted_patches(tuning: Tuning) -> Patches:
    """The chart in daylight, as the tuning's matrix says that the camera sees it."""
    assert tuning.matrices
    matrix, truth = tuning.matrices.at(DAYLIGHT_K), reference()[1]
    neutral = tuning.neutrals.at(DAYLIGHT_K) if tuning.neutrals else np.ones(matrix.shape[1])
    grey = truth.mean(axis=1, keepdims=True)
    return Patches(DAYLIGHT_K, (grey + (truth - grey) @ np.linalg.pinv(matrix).T) * neutral, neutral, truth)


def from_outputs(model: Model, patches: Patches) -> Array:
    """The C×O matrix from a model's results back to the levels that it was given, measured on even fields.

    A trained matrix trades colour for less noise, so the model's own recipe would not do.
    """
    levels = _probes(model, patches.levels.clip(0) * _balance(model, patches))
    results = _even_results(model, levels)
    measured = np.asarray(np.linalg.lstsq(results, levels, rcond=1e-3)[0].T)
    if model.output.space != "camera":
        return measured
    # Removing infrared would magnify the error of measuring a response that is exact.
    exact = np.diag(np.divide(model.input.neutral, model.output.white))
    return exact if np.allclose(results @ exact, levels, rtol=0, atol=_EXACT_LEVELS) else measured


def as_recovered(model: Model, to_channels: Array, patches: Patches) -> Patches:
    """The patches as they come back from a model that has fewer outputs than channels."""
    balance = _balance(model, patches)
    levels = np.vstack([patches.neutral, patches.levels]).clip(1e-9) * balance
    probes = _probes(model, levels)
    scales = levels.sum(axis=1, keepdims=True) / probes.sum(axis=1, keepdims=True)
    white, *others = _even_results(model, probes) @ to_channels.T * scales / balance
    return replace(patches, levels=np.array(others), white=white)


def _balance(model: Model, patches: Patches) -> Array:
    """The gains before a model. One that removes infrared itself must have none."""
    input = model.input
    return np.ones(len(input.neutral)) if "IR" in input.cfa.channels else input.neutral / patches.neutral


def _probes(model: Model, levels: Array) -> Array:
    """The same colours, each bright but with no channel clipped."""
    ceilings = np.minimum(model.input.neutral, 1)
    return np.asarray(levels * _PROBE_LEVEL / (levels / ceilings).max(axis=1, keepdims=True).clip(1e-9))


def _even_results(model: Model, levels: Array) -> Array:
    cfa = model.input.cfa
    height, width = (-(-_PROBE_PX // (2 * period)) * 2 * period for period in cfa.shape)
    fields = np.broadcast_to(levels.repeat(width, axis=0), (height, len(levels) * width, levels.shape[1]))
    raw = Raw(np.rint(cfa.sample(fields) * MAX_CODE).astype(np.uint16), cfa, 0, MAX_CODE)
    image = model.run(raw, _CLEAN if model.takes_noise else None, 1).reshape(height, len(levels), width, -1)
    middles = image[height // 4 : -height // 4, :, width // 4 : -width // 4]
    return np.asarray(middles.mean(axis=(0, 2), dtype=np.float64))
