"""The table in integers, and the NumPy reference that every device agrees with bit for bit.

    z       = clip(code, -margin, ceiling) - pivot << fraction_bits, and then the surround of that
    context = saturation case × bands + number of band edges that level_weights · z reaches
    h       = min(round(|features · z + feature_bias| / 2^feature_shifts[context]), 32767)
    class   = argmax(scores · h + (noise_scores × noise[context] >> noise_shift))
    result  = (weights[index[context, class]] · z × gains[context] + biases[context]) >> shift

Operands fit 16 bits and sums fit 32, whatever the frame: `IntegerTable.headroom_bits` proves it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from l3.arrays import Array
from l3.colour import encode_srgb, srgb_matrix
from l3.geometry import Geometry
from l3.signals import Input, Output
from l3.surround import KEPT_STRIDES, STRIDES
from l3.table import groups

INT16_MAX = 2**15 - 1
INT32_MAX = 2**31 - 1
SRGB_MATRIX_SHIFT = 16
_STRIP_PIXELS = 1 << 16


@dataclass(frozen=True, eq=False)
class IntegerTable:
    """A table with its symmetries unfolded. Phases that see the same pattern share a *view*."""

    geometry: Geometry
    input: Input
    output: Output
    weight_bits: int
    views: Array  # by phase
    pivot: int  # the middle of the codes' range
    fraction_bits: int  # of a code in z, which a surround needs for its means
    tolerance: int  # of the surround, for the sum of its channels' differences
    saturated: int  # the lowest z that counts as saturated
    tap_cases: Array  # views × taps
    level_weights: Array  # views × taps
    band_edges: Array
    features: Array  # views × features × taps
    feature_bias: Array  # views × features
    feature_shifts: Array  # by context
    two_sided: int  # features from here on are max(x, 0) in place of |x|
    scores: Array  # views × classes × features
    noise_scores: Array  # views × classes
    noise: Array  # by context
    noise_shift: int
    index: Array  # views × contexts × classes, into `weights`
    weights: Array  # filters × block² × outputs × taps
    gains: Array  # contexts × outputs
    biases: Array  # contexts × outputs
    shift: int

    @property
    def bands(self) -> int:
        return len(self.band_edges) + 1

    @property
    def black_z(self) -> int:
        return (self.input.black_level - self.pivot) << self.fraction_bits

    @property
    def multiply_adds_per_pixel(self) -> float:
        """Of the level, the features, the scores and the filter, without the padding of vector paths."""
        _, classes, features = self.scores.shape
        gate = features * self.geometry.taps + classes * (features + 1) if classes > 1 else 0
        level = self.geometry.taps if self.bands > 1 else 0
        return float(level + gate + self.weights[0].size) / self.geometry.block**2

    def headroom_bits(self) -> dict[str, float]:
        """By how much each 32-bit sum stays clear of overflow, for any frame and any order of adding."""
        reach = max(self.pivot + self.input.margin, int(self.input.ceilings.max()) - self.pivot)
        reach <<= self.fraction_bits  # the surround stays within the range of its pixels

        def norm(weights: Array) -> Array:
            return np.asarray(np.abs(weights.astype(np.int32)).sum(axis=-1, dtype=np.int64))

        rounding = 1 << int(self.feature_shifts.max()) >> 1
        noise = np.abs(self.noise_scores.astype(np.int64)) * int(self.noise.max())
        filters = norm(self.weights).max(axis=1)[self.index].max(axis=(0, 2))
        bounds = {
            "level": norm(self.level_weights) * reach,
            "features": norm(self.features) * reach + np.abs(self.feature_bias.astype(np.int64)) + rounding,
            "scores": norm(self.scores) * INT16_MAX + (noise >> self.noise_shift) + 1,
            "filters": filters * reach * self.gains + np.abs(self.biases.astype(np.int64)),
        }
        return {name: math.log2(INT32_MAX / int(bound.max(initial=1))) for name, bound in bounds.items()}

    def surround_of(self, z: Array) -> Array:
        """`surround_means` in integers, from H×W z of whole cells to rows × columns × taps."""
        cfa, (height, width) = self.geometry.cfa, self.geometry.cell
        sites = np.eye(len(cfa.channels))[cfa.indices(height, width)]
        cells = z.reshape(len(z) // height, height, -1, width)
        counts = sites.sum(axis=(0, 1)).astype(np.int64)[:, None, None]
        sums = np.tensordot(sites, cells, ((0, 1), (1, 3))).astype(np.int64)
        means, kept = (sums + counts // 2) // counts, []
        for stride in STRIDES:
            for _ in ("across", "down"):
                means = self._exchange(means, stride).swapaxes(1, 2)
            if stride in KEPT_STRIDES:
                kept.append(means)
        return np.moveaxis(np.concatenate(kept), 0, -1).astype(np.int32)

    def _exchange(self, means: Array, stride: int) -> Array:
        levels, differences = (means - self.black_z).sum(axis=0), means[..., stride:] - means[..., :-stride]
        limits = self.tolerance // stride + np.minimum(levels[:, stride:], levels[:, :-stride]).clip(0) // 4
        quarters = (differences + 2) // 4 * (np.abs(differences).sum(axis=0) <= limits)
        means = means.copy()
        means[..., :-stride] += quarters
        means[..., stride:] -= quarters
        return means

    def classify(self, patches: Array, view: int) -> tuple[Array, Array]:
        """The context and the class of each of N×taps patches of z."""
        contexts = np.searchsorted(self.band_edges, _dot(patches, self.level_weights[view]), side="right")
        contexts += self.bands * ((patches >= self.saturated) * self.tap_cases[view]).max(axis=1)
        responses = _dot(patches, self.features[view]) + self.feature_bias[view]
        responses[:, self.two_sided :] = responses[:, self.two_sided :].clip(0)
        shifts = self.feature_shifts[contexts, None].astype(np.int64)
        evidence = np.minimum((np.abs(responses) + (1 << shifts >> 1)) >> shifts, INT16_MAX)
        noise = self.noise[contexts, None].astype(np.int64) * self.noise_scores[view] >> self.noise_shift
        return contexts, (_dot(evidence, self.scores[view]) + noise).argmax(axis=1)

    def predict(self, patches: Array, view: int) -> Array:
        """The N × block² × outputs results from N×taps patches of z, in 64 bits so that nothing wraps."""
        contexts, classes = self.classify(patches, view)
        sums = np.empty((len(patches), *self.weights.shape[1:3]), np.int64)
        for number, rows in groups(self.index[view, contexts, classes]):
            sums[rows] = _dot(patches[rows], self.weights[number])
        return np.asarray((sums * self.gains[contexts, None] + self.biases[contexts, None]) >> self.shift)

    def render(self, codes: Array, *, origin: tuple[int, int] = (0, 0), dtype: str = "float32") -> Array:
        """What `l3.runtime.render` gives, slowly."""
        geometry, (height, width) = replace(self.geometry, symmetric=False), codes.shape
        border, (period_y, period_x), (cell_y, cell_x) = geometry.border, geometry.period, geometry.cell
        top, left = origin[0] % period_y, origin[1] % period_x
        bottom, right = -(top + height) % cell_y, -(left + width) % cell_x
        ceilings = self.input.ceilings[geometry.cfa.indices(height, width, origin)]
        z = (np.clip(codes.astype(np.int32), -self.input.margin, ceilings) - self.pivot) << self.fraction_bits
        cells = (
            self.surround_of(geometry.cfa.pad(z, (top, bottom), (left, right))) if geometry.surround else None
        )
        z = geometry.cfa.pad(z, (border + top, border + bottom), (border + left, border + right))
        results = np.empty((top + height + bottom, left + width + right, self.gains.shape[1]), np.int64)
        step = cell_y * max(1, _STRIP_PIXELS // (cell_y * width))
        for row in range(0, len(results), step):
            surround = None if cells is None else cells[row // cell_y :]
            for phase, view in enumerate(self.views):
                patches = geometry.patches(z[row : row + step + 2 * border], phase, surround)
                blocks = geometry.blocks(results[row : row + step], phase)
                blocks[...] = self.predict(patches.reshape(-1, geometry.taps), view).reshape(blocks.shape)
        return self._convert(results[top : top + height, left : left + width], dtype)

    def _convert(self, results: Array, dtype: str) -> Array:
        if dtype == "uint16":
            return np.asarray(results.clip(0, 65535), np.uint16)
        if dtype == "float32":
            return results.astype(np.float32) / np.float32(self.output.scale) - np.float32(self.output.offset)
        matrix, curve = (part.astype(np.int64) for part in srgb_stage(self.output))
        linear = (results @ matrix[:, :-1].T >> SRGB_MATRIX_SHIFT) + matrix[:, -1]
        knot, part = np.divmod(linear.clip(0, 65535), 256)
        return np.asarray((curve[knot] * (256 - part) + curve[knot + 1] * part + 32768) >> 16, np.uint8)


def srgb_stage(output: Output) -> tuple[Array, Array]:
    """The 3 × (outputs + 1) affine map from results to 16-bit RGB, and 257 knots of its curve in 8.8 bits."""
    count, knots = len(output.channels), np.arange(257) * 256 / 65535
    if output.space == "srgb":
        matrix = np.eye(3) if count == 3 else np.full((3, count), 1 / count)
    else:
        matrix, knots = srgb_matrix(output), encode_srgb(knots)
    constant = -65535 * output.offset * matrix.sum(axis=1)
    affine = np.column_stack([matrix * 65535 / output.scale * 2**SRGB_MATRIX_SHIFT, constant])
    curve = np.rint(np.minimum(knots, 1) * 255 * 256)
    return np.rint(affine).clip(-INT32_MAX, INT32_MAX).astype(np.int32), curve.astype(np.uint16)


def _dot(rows: Array, weights: Array) -> Array:
    """Exact integer products by way of float64, which has a fast matrix product."""
    products = np.tensordot(rows.astype(np.float64), weights.astype(np.float64), (-1, -1))
    return products.astype(np.int64)
