"""The L3 table in floating point: what training produces and quantisation starts from.

    context = saturation case × bands + level band
    h       = (|features · patch|, noise[context])
    class   = argmax(scores · h)
    block   = filters[index[context, class]] · patch + bias[context]

Patches are `Input.normalise`d codes. Every method is this one form: `global` has one class, and `thesis`
writes its contrast test and its tree as features and scores. Smoothing (smoothing.py) may follow.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from l3.graph.smoothing import Smoothing
from l3.table.geometry import Geometry
from l3.util.arrays import Array

SATURATED = 0.99  # of the range from black to white
MAX_BANDS = 16
MAX_CASES = 4
MAX_FEATURES = 1024
MAX_CLASSES = 512
_STRIP_PIXELS = 1 << 18


@dataclass(frozen=True, eq=False)
class Contexts:
    """Sorts patches by how bright they are and by which channels saturate in them."""

    band_edges: Array  # ascending levels; a patch's band is the number of edges that it reaches
    cases: Array  # by channel, the case that a saturated tap raises its patch to; 0 raises nothing

    @property
    def bands(self) -> int:
        return len(self.band_edges) + 1

    def __len__(self) -> int:
        return self.bands * (int(self.cases.max()) + 1)

    def of(self, patches: Array, geometry: Geometry, phase_class: int) -> Array:
        """The context of each of N×taps patches."""
        levels = patches @ geometry.level_weights[phase_class]
        context = np.searchsorted(self.band_edges, levels, side="right")
        if self.cases.any():
            tap_cases = (geometry.channel_masks[phase_class] @ self.cases).astype(np.uint8)
            context += self.bands * ((patches >= SATURATED) * tap_cases).max(axis=1)
        return np.asarray(context)

    def usable(self, context: int) -> Array:
        """Which channels colour a context's flat fields. The taps of the others add up to 0."""
        return np.asarray((self.cases == 0) | (self.cases > context // self.bands))


@dataclass(frozen=True, eq=False)
class Gate:
    """Picks a patch's structure class."""

    features: Array  # phase classes × features × taps
    scores: Array  # phase classes × classes × (features + 1); the last column weighs `noise`
    noise: Array  # by context, a feature that stands for its noise level; not negative
    one_sided: int = 0  # so many of the last features are max(x, 0) in place of |x|

    @property
    def classes(self) -> int:
        return int(self.scores.shape[1])

    def of(self, patches: Array, contexts: Array, phase_class: int) -> Array:
        """The class of each of N×taps patches; the first wins a tie."""
        responses = patches @ self.features[phase_class].T
        if self.one_sided:
            responses[:, -self.one_sided :] = responses[:, -self.one_sided :].clip(0)
        activations = np.column_stack([np.abs(responses), self.noise[contexts]])
        return np.asarray((activations @ self.scores[phase_class].T).argmax(axis=1))


@dataclass(frozen=True, eq=False)
class Table:
    """Filters by phase class, context and class.

    All filters of one context have the same sum over each channel's taps, so a flat field comes out flat
    whatever its class. No filter serves two phase classes.
    """

    geometry: Geometry
    contexts: Contexts
    gate: Gate
    index: Array  # phase classes × contexts × classes, into `filters`
    filters: Array  # filters × block² × outputs × taps
    bias: Array  # contexts × outputs
    smoothing: Smoothing | None = None

    def classify(self, patches: Array, phase_class: int) -> tuple[Array, Array]:
        """The context and the class of each of N×taps patches."""
        contexts = self.contexts.of(patches, self.geometry, phase_class)
        return contexts, self.gate.of(patches, contexts, phase_class)

    def predict(self, patches: Array, phase_class: int) -> Array:
        """The N × block² × outputs estimates from N×taps patches."""
        contexts, classes = self.classify(patches, phase_class)
        blocks = np.empty((len(patches), *self.filters.shape[1:3]), np.float32)
        for number, rows in groups(self.index[phase_class, contexts, classes]):
            blocks[rows] = np.tensordot(patches[rows], self.filters[number], (1, 2))
        return np.asarray(blocks + self.bias[contexts, None])

    def render(self, mosaic: Array) -> Array:
        """Render a normalised H×W mosaic without quantisation, to measure what the integers cost."""
        image = self._map(mosaic, self.predict, self.bias.shape[1], np.float32)
        if self.smoothing:
            image = np.moveaxis(self.smoothing.apply(np.moveaxis(image, 2, 0), self.geometry.block), 0, 2)
        return image[: mosaic.shape[0], : mosaic.shape[1]]

    def classes(self, mosaic: Array) -> Array:
        """The context and the class of each pixel of a normalised mosaic: H×W×2."""

        def label(patches: Array, phase_class: int) -> Array:
            labels = np.column_stack(self.classify(patches, phase_class))
            return labels[:, None].repeat(self.geometry.block**2, 1)

        return self._map(mosaic, label, 2, np.int16)[: mosaic.shape[0], : mosaic.shape[1]]

    def check(self, outputs: int) -> None:
        """Raise ValueError unless the parts fit each other and the limits."""
        (phase_classes, taps, channels), contexts = self.geometry.channel_masks.shape, len(self.contexts)
        features, classes = self.gate.features.shape[1], self.gate.classes
        for array, shape in (
            (self.contexts.cases, (channels,)),
            (self.gate.features, (phase_classes, features, taps)),
            (self.gate.scores, (phase_classes, classes, features + 1)),
            (self.gate.noise, (contexts,)),
            (self.index, (phase_classes, contexts, classes)),
            (self.filters, (len(self.filters), self.geometry.block**2, outputs, taps)),
            (self.bias, (contexts, outputs)),
        ):
            if array.shape != shape or not np.isfinite(array).all():
                raise ValueError(f"expected finite values of shape {shape}, found shape {array.shape}")
        if self.index.min() < 0 or self.index.max() >= len(self.filters):
            raise ValueError("a class has no filter")
        counts = self.contexts.bands, contexts // self.contexts.bands, features, classes
        if (np.array(counts) > (MAX_BANDS, MAX_CASES, MAX_FEATURES, MAX_CLASSES)).any():
            raise ValueError("too many bands, cases, features or classes")
        if self.smoothing:
            self.smoothing.check(outputs)

    def _map(self, mosaic: Array, function: Callable[[Array, int], Array], depth: int, dtype: type) -> Array:
        """Apply a function of (patches, phase class) to every block that touches the mosaic, in strips."""
        geometry, (height, width) = self.geometry, mosaic.shape
        border, (period_y, period_x) = geometry.border, geometry.period
        extra_y, extra_x = -height % period_y, -width % period_x
        padded = geometry.cfa.pad(mosaic, (border, border + extra_y), (border, border + extra_x))
        image: Array = np.empty((height + extra_y, width + extra_x, depth), dtype)
        step = period_y * max(1, _STRIP_PIXELS // (period_y * width))
        for top in range(0, height, step):
            for phase, (phase_class, _) in enumerate(geometry.phase_symmetries):
                patches = geometry.patches(padded[top : top + step + 2 * border], phase)
                blocks = geometry.blocks(image[top : top + step], phase)
                blocks[...] = function(patches.reshape(-1, geometry.taps), phase_class).reshape(blocks.shape)
        return image[: height + -height % geometry.block, : width + -width % geometry.block]


def groups(labels: Array) -> list[tuple[int, Array]]:
    """Each label that occurs, with the rows that have it."""
    order = np.argsort(labels, kind="stable")
    values, starts = np.unique(labels[order], return_index=True)
    return list(zip(values.tolist(), np.split(order, starts[1:]), strict=False))
