"""A colour matrix and a white balance for any channels, from a ColorChecker in a raw frame."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from skimage.color import deltaE_ciede2000, xyz2lab

from l3.colour import SRGB_TO_XYZ, XYZ_TO_SRGB, adaptation
from l3.errors import L3Error
from l3.simulation.spectral.reference_data import colour_science
from l3.training.data.chart_detection import COLUMNS, ROWS, Planes, candidates, is_convex, refined
from l3.util.arrays import Array

_FEWEST_PATCHES = 10
_GOOD_ERROR, _WORST_ERROR = 4.0, 15.0  # mean ΔE2000: the search stops at the first; the second is no chart
_RIDGES = (0.001, 0.003, 0.01, 0.03)  # the channels' uncertainty, as a share of a patch's level
_LIGHT_STIFFNESS = (2, 2, 15, 15, 15)  # the cost in ΔE of a unit of x, y, x², xy and y² in the light's log
_LIGHT_STEPS = 3
_STEP = 1e-6
_COLOURS = {"R": "red", "G": "green", "B": "blue"}


@dataclass(frozen=True)
class ChartFit:
    """What a chart shows of a camera. Patches are in reading order, from dark skin to black."""

    corners_px: Array  # 4×2: x and y of the grid's corners, from dark skin towards bluish green
    patches: Array  # 24×C: the channels' levels, with black at 0 and white at 1
    faults: list[str]  # why each patch was left out: "outside", "clipped", or "" if it was not
    to_srgb: Array  # 3×C: to linear sRGB under D65, with a perfect white in the chart's mean light at 1
    light: Array  # 24: the light on each patch, as a share of the mean
    errors: Array  # 24: ΔE2000 of each patch by a fit that left it out; NaN for those with a fault

    @property
    def used(self) -> Array:
        """Which patches have no fault."""
        return np.array([not fault for fault in self.faults])

    @property
    def mean_error(self) -> float:
        """The mean of `errors`."""
        return float(self.errors[self.used].mean())

    @property
    def named_errors(self) -> dict[str, float]:
        """The `errors` of the patches that were used, by name."""
        return {reference()[0][number]: float(self.errors[number]) for number in np.flatnonzero(self.used)}

    @property
    def neutral(self) -> Array:
        """Each channel's level on a perfect white: the greys', moved so that it gives exactly white."""
        patches, truth = (self.patches / self.light[:, None])[self.used], reference()[1][self.used]
        greyness = (truth.min(axis=1) / truth.max(axis=1)) ** 16
        grey = greyness @ patches / (greyness @ truth[:, 1])
        from_srgb = np.linalg.lstsq(patches @ self.to_srgb.T, patches)[0]
        return np.asarray(grey + (1 - self.to_srgb @ grey) @ from_srgb)


@cache
def reference() -> tuple[tuple[str, ...], Array]:
    """The patches' names and their linear sRGB (24×3): X-Rite's values of before 2014, adapted to D65."""
    colour = colour_science()
    chart = colour.CCS_COLOURCHECKERS["ColorChecker24 - Before November 2014"]
    to_srgb = XYZ_TO_SRGB @ adaptation(colour.xy_to_XYZ(chart.illuminant))
    names = tuple(name.partition(" (")[0] for name in chart.data)
    return names, colour.xyY_to_XYZ(list(chart.data.values())) @ to_srgb.T


def fit_chart(planes: Planes, corners_px: Sequence[float] | Array | None = None) -> ChartFit:
    """Find the chart, or take its four corners (x, y in pixels) in order round it, from any one."""
    if len(planes.channels) < 3:
        raise L3Error(f"has only the channels {', '.join(planes.channels)}. --chart needs three or more.")
    if corners_px is None:
        boxes: Iterable[Array] = candidates(planes)
    elif np.size(corners_px) == 8 and is_convex(box := np.reshape(corners_px, (4, 2)).astype(float)):
        boxes = [box]
    else:
        raise L3Error(
            "the chart's corners make no quadrilateral. Give X,Y of four, in order round the chart."
        )
    fits, blown = [], 0
    for box in boxes:
        readings = [(turned, *planes.read_patches(turned)) for turned in _orders(box)]
        blown = max(blown, readings[0][2].count("clipped"))
        if readings := [reading for reading in readings if reading[2].count("") >= _FEWEST_PATCHES]:
            fits.append(_fit(*min(readings, key=lambda reading: _misfit(*reading[1:]))))
            if fits[-1].mean_error < _GOOD_ERROR and "outside" not in fits[-1].faults:
                break
    # Of grids that fit about as well, the one that holds more patches is the chart.
    best = min(fits, key=lambda fit: fit.mean_error / fit.used.sum(), default=None)
    if best is None or not best.mean_error < _WORST_ERROR or best.neutral.max() <= 0:
        raise L3Error(_refusal(best, blown, corners_px is not None))
    if corners_px is None:
        patches, faults = planes.read_patches(box := refined(planes, best.corners_px))
        if faults.count("") >= _FEWEST_PATCHES:
            return _fit(box, patches, faults)
    return best


def solve(patches: Array, used: Array, ridge: float) -> tuple[Array, Array]:
    """The 3×C matrix and the smooth light (24) that best take the `used` of 24×C patches to the reference.

    It is least squares on ΔE2000's slopes at the reference, with a few Gauss-Newton steps for the light.
    """
    y, x = np.indices((ROWS, COLUMNS)).reshape(2, -1) / (COLUMNS / 2)
    x, y = x - x[used].mean(), y - y[used].mean()
    shapes = np.column_stack([x, y, x * x, x * y, y * y])
    shapes -= shapes[used].mean(axis=0)
    slopes, count = _slopes()[used], patches.shape[1]
    wanted = np.einsum("nij,nj->ni", slopes, reference()[1][used])
    amounts, stiffness = np.zeros(len(_LIGHT_STIFFNESS)), np.diag(np.square(_LIGHT_STIFFNESS))
    for _ in range(_LIGHT_STEPS):
        evened = (patches / np.exp(shapes @ amounts)[:, None])[used]
        by_matrix = (slopes[..., None] * evened[:, None, None]).reshape(-1, 3 * count)
        system = np.hstack([by_matrix, (-wanted[..., None] * shapes[used, None]).reshape(len(by_matrix), -1)])
        normal, right = system.T @ system, system.T @ wanted.ravel()
        noise = np.einsum("n,nij,nik->jk", np.square(ridge * evened).mean(axis=1) + 1e-18, slopes, slopes)
        normal[: 3 * count, : 3 * count] += np.kron(noise, np.eye(count))
        normal[3 * count :, 3 * count :] += stiffness
        right[3 * count :] -= stiffness @ amounts
        matrix, step = np.split(np.linalg.solve(normal, right), [3 * count])
        amounts += step.clip(-1, 1)
    return matrix.reshape(3, count), np.exp(shapes @ amounts)


def colour_errors(linear_srgb: Array, truth: Array | None = None) -> Array:
    """The ΔE2000 of N×3 colours from the `truth`, by default the chart's reference."""
    truth = reference()[1] if truth is None else truth
    ours, theirs = (xyz2lab(each @ SRGB_TO_XYZ.T) for each in (linear_srgb, truth))
    return np.asarray(deltaE_ciede2000(theirs, ours))


def error_slopes(truth: Array) -> Array:
    """For N colours, the 3×3 matrix that takes a small error in linear sRGB to a vector of length ΔE2000."""
    steps, squares = _STEP * np.eye(3), np.empty((len(truth), 3, 3))
    for i, j in np.ndindex(3, 3):
        along, against = (colour_errors(truth + steps[i] + sign * steps[j], truth) for sign in (1, -1))
        squares[:, i, j] = (along**2 - against**2) / (4 * _STEP**2)
    powers, axes = np.linalg.eigh(squares)  # at an exact grey, rounding may leave one under 0
    return np.asarray(np.sqrt(powers.clip(0))[..., None] * axes.swapaxes(1, 2))


def swapped_channels(fit: ChartFit, channels: tuple[str, ...]) -> str | None:
    """A note if the channels named R, G and B see each other's colours."""
    patches, truth = (fit.patches / fit.light[:, None])[fit.used], reference()[1][fit.used]
    causes = np.column_stack([truth, patches[:, np.array(channels) == "IR"]])
    mixes = np.linalg.lstsq(causes, patches)[0][:3]
    seen = {name: "RGB"[mixes[:, channels.index(name)].argmax()] for name in "RGB" if name in channels}
    wrong = [name for name in seen if seen[name] != name]
    if not wrong or sorted(seen.values()) != sorted(seen):
        return None
    sights = " and ".join(f"{name} sees {_COLOURS[seen[name]]}" for name in wrong)
    return f"on the chart, {sights}, so gains by name would go to the wrong channels. Correct --cfa"


def _fit(corners_px: Array, patches: Array, faults: list[str]) -> ChartFit:
    used = np.array([not fault for fault in faults])

    def held_out(ridge: float) -> Array:
        colours = np.zeros((len(patches), 3))
        for number in np.flatnonzero(used):
            matrix, light = solve(patches, used & (np.arange(len(used)) != number), ridge)
            colours[number] = matrix @ patches[number] / light[number]
        return np.where(used, colour_errors(colours), np.nan)

    errors = {ridge: held_out(ridge) for ridge in _RIDGES}
    ridge = min(errors, key=lambda ridge: np.nanmean(errors[ridge]))
    return ChartFit(corners_px, patches, faults, *solve(patches, used, ridge), errors[ridge])


def _misfit(patches: Array, faults: list[str]) -> float:
    """A quick measure, to tell which way round a chart lies."""
    used = np.array([not fault for fault in faults])
    matrix, light = solve(patches, used, _RIDGES[-1])
    return float(colour_errors(patches @ matrix.T / light[:, None])[used].mean())


def _orders(corners_px: Array) -> list[Array]:
    """The corners from each one, and each way round, since some sensors read a mirror image."""
    return [np.roll(corners_px[::way], start, axis=0) for way in (1, -1) for start in range(4)]


@cache
def _slopes() -> Array:
    return error_slopes(reference()[1])


def _refusal(best: ChartFit | None, blown: int, by_hand: bool) -> str:
    if blown > ROWS * COLUMNS - _FEWEST_PATCHES:
        return f"{blown} patches of what may be the chart are clipped. Take the frame with less exposure."
    misfit = f" (the nearest colours are off by a ΔE2000 of {best.mean_error:.0f})" if best else ""
    if by_hand:
        return (
            f"shows no 24-patch ColorChecker between those corners{misfit}. Give the grid's outer corners "
            "in pixels of the mosaic as stored, and check --cfa and --black."
        )
    return (
        f"no 24-patch ColorChecker was found{misfit}. Give a frame that shows at least {_FEWEST_PATCHES} "
        "patches unclipped, and check --cfa and --black; or give the corners with --chart-corners."
    )
