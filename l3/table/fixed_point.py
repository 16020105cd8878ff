"""The table in integers, and the NumPy reference that every device agrees with bit for bit.

    z       = clip(code, -margin, ceiling) - zero_point
    context = saturation case × bands + number of band edges that level_weights · z reaches
    h       = min(round(|features · z + feature_bias| / 2^feature_shifts[context]), 32767)
    class   = argmax(scores · h + (noise_scores × noise[context] >> noise_shift))
    result  = (weights[index[context, class]] · z × gains[context] + biases[context]) >> shift

Operands fit 16 bits and sums fit 32, whatever the frame: `IntegerTable.headroom_bits` proves it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from l3.backends.integer_smoothing import IntegerSmoothing
from l3.backends.samples import INT16_MAX, INT32_MAX, to_samples
from l3.specs import Input, Output
from l3.table.geometry import Geometry
from l3.table.table import groups
from l3.util.arrays import Array

_STRIP_PIXELS = 1 << 16


@dataclass(frozen=True, eq=False)
class IntegerTable:
    """A table with its symmetries unfolded. Phases that see the same pattern share a *phase variant*."""

    geometry: Geometry
    input: Input
    output: Output
    weight_bits: int
    phase_variants: Array  # by phase
    zero_point: int  # the middle of the codes' range
    saturated: int  # the lowest z that counts as saturated
    tap_cases: Array  # variants × taps
    level_weights: Array  # variants × taps
    band_edges: Array
    features: Array  # variants × features × taps
    feature_bias: Array  # variants × features
    feature_shifts: Array  # by context
    two_sided: int  # features from here on are max(x, 0) in place of |x|
    scores: Array  # variants × classes × features
    noise_scores: Array  # variants × classes
    noise: Array  # by context
    noise_shift: int
    index: Array  # variants × contexts × classes, into `weights`
    weights: Array  # filters × block² × outputs × taps
    gains: Array  # contexts × outputs
    biases: Array  # contexts × outputs
    shift: int
    smoothing: IntegerSmoothing | None
    is_wide = False

    @property
    def halo_rows(self) -> int:
        return self.smoothing.reach * self.geometry.block if self.smoothing else 0

    @property
    def bands(self) -> int:
        return len(self.band_edges) + 1

    @property
    def multiply_adds_per_pixel(self) -> float:
        """Of the level, the features, the scores, the filter and the smoothing, without any padding."""
        _, classes, features = self.scores.shape
        gate = features * self.geometry.taps + classes * (features + 1) if classes > 1 else 0
        level = self.geometry.taps if self.bands > 1 else 0
        smoothing = self.smoothing.multiplies_per_block if self.smoothing else 0
        return float(level + gate + self.weights[0].size + smoothing) / self.geometry.block**2

    def headroom_bits(self) -> dict[str, float]:
        """By how much each 32-bit sum stays clear of overflow, for any frame and any order of adding."""
        max_magnitude = max(
            self.zero_point + self.input.margin, int(self.input.ceilings.max()) - self.zero_point
        )

        def norm(weights: Array) -> Array:
            return np.asarray(np.abs(weights.astype(np.int32)).sum(axis=-1, dtype=np.int64))

        rounding = 1 << int(self.feature_shifts.max()) >> 1
        noise = np.abs(self.noise_scores.astype(np.int64)) * int(self.noise.max())
        filters = norm(self.weights).max(axis=1)[self.index].max(axis=(0, 2))
        bounds = {
            "level": norm(self.level_weights) * max_magnitude,
            "features": norm(self.features) * max_magnitude
            + np.abs(self.feature_bias.astype(np.int64))
            + rounding,
            "scores": norm(self.scores) * INT16_MAX + (noise >> self.noise_shift) + 1,
            "filters": filters * max_magnitude * self.gains + np.abs(self.biases.astype(np.int64)),
        }
        if self.smoothing:
            there, back = self.smoothing.bounds()
            bounds["smoothing"] = np.array(
                [there, back, (bounds["filters"].max() >> self.shift) + back // 16 + 2]
            )
        return {name: math.log2(INT32_MAX / int(bound.max(initial=1))) for name, bound in bounds.items()}

    def classify(self, patches: Array, variant: int) -> tuple[Array, Array]:
        """The context and the class of each of N×taps patches of z."""
        contexts = np.searchsorted(self.band_edges, _dot(patches, self.level_weights[variant]), side="right")
        contexts += self.bands * ((patches >= self.saturated) * self.tap_cases[variant]).max(axis=1)
        responses = _dot(patches, self.features[variant]) + self.feature_bias[variant]
        responses[:, self.two_sided :] = responses[:, self.two_sided :].clip(0)
        shifts = self.feature_shifts[contexts, None].astype(np.int64)
        activations = np.minimum((np.abs(responses) + (1 << shifts >> 1)) >> shifts, INT16_MAX)
        noise = self.noise[contexts, None].astype(np.int64) * self.noise_scores[variant] >> self.noise_shift
        return contexts, (_dot(activations, self.scores[variant]) + noise).argmax(axis=1)

    def predict(self, patches: Array, variant: int) -> Array:
        """The N × block² × outputs results from N×taps patches of z, in 64 bits so that nothing wraps."""
        contexts, classes = self.classify(patches, variant)
        sums = np.empty((len(patches), *self.weights.shape[1:3]), np.int64)
        for number, rows in groups(self.index[variant, contexts, classes]):
            sums[rows] = _dot(patches[rows], self.weights[number])
        return np.asarray((sums * self.gains[contexts, None] + self.biases[contexts, None]) >> self.shift)

    def render(self, codes: Array, *, origin: tuple[int, int] = (0, 0), dtype: str = "float32") -> Array:
        """What `l3.runtime.render` gives, slowly."""
        geometry, (height, width) = replace(self.geometry, symmetric=False), codes.shape
        border, (period_y, period_x) = geometry.border, geometry.period
        top, left = origin[0] % period_y, origin[1] % period_x
        bottom, right = -(top + height) % period_y, -(left + width) % period_x
        ceilings = self.input.ceilings[geometry.cfa.indices(height, width, origin)]
        z = np.clip(codes.astype(np.int32), -self.input.margin, ceilings) - self.zero_point
        z = geometry.cfa.pad(z, (border + top, border + bottom), (border + left, border + right))
        results = np.empty((top + height + bottom, left + width + right, self.gains.shape[1]), np.int64)
        step = period_y * max(1, _STRIP_PIXELS // (period_y * width))
        for row in range(0, len(results), step):
            for phase, variant in enumerate(self.phase_variants):
                patches = geometry.patches(z[row : row + step + 2 * border], phase)
                blocks = geometry.blocks(results[row : row + step], phase)
                blocks[...] = self.predict(patches.reshape(-1, geometry.taps), variant).reshape(blocks.shape)
        if self.smoothing:
            block = geometry.block
            touched = tuple(
                slice(start - start % block, start + size + -(start + size) % block)
                for start, size in ((top, height), (left, width))
            )
            results[touched] = self.smoothing.apply(results[touched], block)
        return to_samples(results[top : top + height, left : left + width], self.output, dtype)


def _dot(rows: Array, weights: Array) -> Array:
    """Exact integer products by way of float64, which has a fast matrix product."""
    products = np.tensordot(rows.astype(np.float64), weights.astype(np.float64), (-1, -1))
    return products.astype(np.int64)
