"""`--method thesis`: flat or texture by contrast, canonical orientation, and a PCA tree (thesis 3.4, B).

All three are written as one `Gate`. The flat class scores its threshold. Each texture class scores the
contrast, less the amounts by which the patch fails that class's tests. The one class whose tests all hold
keeps the full contrast, and so wins exactly when the contrast passes the threshold.
"""

import numpy as np

from l3.table.geometry import SYMMETRIES, Geometry, dihedral_order
from l3.table.table import Gate, groups
from l3.training.table.patches import PatchSource
from l3.util.arrays import Array

_PATCHES = 200_000
_PENALTY = 4.0


def cluster(
    source: PatchSource, flat_share: float, tree_height: int, rng: np.random.Generator, share: float = 1
) -> Gate:
    """Classes that call `flat_share` of the noisy patches of each context flat."""
    geometry, taps = source.geometry, source.geometry.taps
    drawn = source.draw(rng, round(share * _PATCHES))
    details = [patches.taps @ source.centring(phase_class) for phase_class, patches in enumerate(drawn)]
    contrasts = [np.abs(detail).sum(axis=1) for detail in details]
    thresholds, pooled = taps * source.noise, np.concatenate(contrasts)
    for context, rows in groups(np.concatenate([patches.contexts for patches in drawn])):
        thresholds[context] = np.quantile(pooled[rows], flat_share)

    leaves_by_phase_class = []
    for phase_class, patches in enumerate(drawn):
        texture = contrasts[phase_class] > thresholds[patches.contexts]
        orders, sides = _orientations(geometry, phase_class, source.centring(phase_class))
        chosen = patches.taps[texture]
        turned = [chosen[:, order] for order in orders]
        canonical = np.vstack([rows[(rows @ sides.T >= 0).all(axis=1)] for rows in turned])
        paths = _tree(
            canonical, source.centring(phase_class), geometry.level_weights[phase_class], tree_height
        )
        leaves = [np.vstack([sides, *path])[:, np.argsort(order)] for order in orders for path in paths]
        leaves_by_phase_class.append(leaves)
    return _as_gate(source, leaves_by_phase_class, thresholds)


def _orientations(geometry: Geometry, phase_class: int, centring: Array) -> tuple[list[Array], Array]:
    """The symmetries that keep a pattern, and the tests that are not negative after exactly one of them."""
    pattern = geometry.channel_masks[phase_class].argmax(axis=1)
    orders = {
        number: dihedral_order(geometry.patch, number)
        for number in range(SYMMETRIES if geometry.symmetric else 1)
    }
    kept = {number: order for number, order in orders.items() if (pattern[order] == pattern).all()}
    top, left = -np.sign(geometry.offsets)
    mirrors = {1: top, 2: left, 4: left - top, 7: left + top}
    sides = np.array([side for number, side in mirrors.items() if number in kept]).reshape(-1, geometry.taps)
    return list(kept.values()) if len(sides) else [orders[0]], sides @ centring


def _tree(patches: Array, centring: Array, level: Array, height: int) -> list[list[Array]]:
    """The tests on the way to each leaf. Splits are relative to the level, so one tree serves all light."""
    if height == 0:
        return [[]]
    test = np.zeros(len(level))
    relative = patches / np.maximum(patches @ level, 1e-3)[:, None] @ centring
    if len(patches) > 1:
        direction = np.linalg.eigh(np.cov(relative.T))[1][:, -1]
        test = np.sqrt(len(level)) * (direction @ centring - np.mean(relative @ direction) * level)
    above = patches @ test >= 0
    return [
        [sign * test, *path]
        for sign, half in ((1, patches[above]), (-1, patches[~above]))
        for path in _tree(half, centring, level, height - 1)
    ]


def _as_gate(source: PatchSource, leaves_by_phase_class: list[list[Array]], thresholds: Array) -> Gate:
    taps = source.geometry.taps
    tests = [
        np.unique(np.vstack(leaves).round(6), axis=0, return_inverse=True) for leaves in leaves_by_phase_class
    ]
    one_sided, classes = max(len(unique) for unique, _ in tests), 1 + max(map(len, leaves_by_phase_class))
    features = np.zeros((source.phase_classes, taps + one_sided, taps), np.float32)
    scores = np.zeros((source.phase_classes, classes, taps + one_sided + 1), np.float32)
    scores[:, 0, -1] = taps
    for phase_class, (leaves, (unique, numbers)) in enumerate(zip(leaves_by_phase_class, tests, strict=True)):
        features[phase_class, : taps + len(unique)] = np.vstack([source.centring(phase_class), -unique])
        for leaf, own in enumerate(numbers.reshape(len(leaves), len(leaves[0])), 1):
            scores[phase_class, leaf, :taps], scores[phase_class, leaf, taps + own] = 1, -_PENALTY
    return Gate(features, scores, (thresholds / taps).astype(np.float32), one_sided)
