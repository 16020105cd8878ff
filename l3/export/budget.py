"""Merges classes until a table fits a number of bytes.

Classes merge only within a context, because tap sums differ between contexts. Filters are dropped one at a
time, the least missed first, and each survivor is then refitted to serve the classes that it inherits.
"""

from dataclasses import dataclass, replace

import numpy as np

from l3.backends.blob import ALIGNMENT
from l3.errors import L3Error
from l3.models.table_model import TableModel
from l3.table.blob import filter_bytes, to_blob
from l3.table.quantise import quantise
from l3.table.table import Gate, Table, groups
from l3.util.arrays import Array

_RIDGE_PATCHES = 8  # a refit trusts the trained filter as much as this many white patches
_DARKEST = 0.002  # errors count as they would in lightness, down to this level


@dataclass(frozen=True)
class _Group:
    """The filters of one phase class and context, and the probe's patches that each of them serves."""

    filters: Array  # filters × values of a block × taps
    of_class: Array
    patches: list[Array]  # less their channels' means, which every filter here treats alike
    error_weight: float

    def errors(self) -> Array:
        """The squared error of giving the patches of each filter (rows) to each other filter (columns)."""
        flat = self.filters.reshape(len(self.filters), -1).astype(np.float64)
        gram = flat @ flat.T
        # A fraction of a white patch each, so that filters which the probe never met go to a similar one.
        errors = (gram.diagonal() + gram.diagonal()[:, None] - 2 * gram) * 0.1 * self._power()
        for number, patches in enumerate(self.patches):
            # R has the same sums of squares from fewer rows.
            rows = np.linalg.qr(patches, mode="r") if len(patches) > patches.shape[1] else patches
            blocks = np.tensordot(self.filters, rows, (2, 1))
            errors[number] += np.square(blocks - blocks[number]).sum(axis=(1, 2))
        return np.asarray(errors * self.error_weight)

    def merged(self, heirs: Array) -> tuple[Array, Array]:
        """The refitted survivors, and which of them serves each class."""
        filters = []
        for heir, members in groups(heirs):
            kept = self.filters[heir].astype(np.float64)
            gram, target = np.eye(kept.shape[1]) * _RIDGE_PATCHES * self._power(members), np.zeros_like(kept)
            for member in members:
                moment = self.patches[member].T.astype(np.float64) @ self.patches[member]
                gram += moment
                target += (self.filters[member] - kept) @ moment
            filters.append(kept + np.linalg.solve(gram, target.T).T)
        return np.array(filters, np.float32), np.unique(heirs, return_inverse=True)[1][self.of_class]

    def _power(self, members: Array | None = None) -> float:
        patches = np.concatenate(self.patches if members is None else [self.patches[m] for m in members])
        return float(np.square(patches).sum()) / max(patches.size, 1) + 1e-9


def fit_budget(model: TableModel, frames: list[Array], *, weight_bits: int, max_bytes: int) -> Table:
    """The model's table with as few merges as bring its blob to `max_bytes`, judged on `frames` of codes."""
    table = model.table
    integers = quantise(table, model.input, model.output, weight_bits=weight_bits)
    excess = len(to_blob(integers)) - max_bytes
    if excess <= 0:
        return table

    all_groups = _groups(table, [model.input.normalise(codes) for codes in frames])
    errors = [group.errors() for group in all_groups]
    copies = np.bincount([phase_class for phase_class, _ in set(table.geometry.phase_symmetries)]).repeat(
        len(table.contexts)
    )
    drops = sorted(
        (cost / copies[number], number, step, dropped)
        for number, matrix in enumerate(errors)
        for step, (cost, dropped) in enumerate(_drop_order(matrix))
    )
    alive = [np.ones(len(matrix), bool) for matrix in errors]
    excess += -filter_bytes(integers) % ALIGNMENT  # the padding after the last filter may grow
    for _, number, _, dropped in drops:
        if excess > 0:
            alive[number][dropped] = False
            excess -= int(copies[number]) * filter_bytes(integers)

    filters: list[Array] = []
    index = []
    for group, matrix, kept in zip(all_groups, errors, alive, strict=True):
        heirs = np.where(kept, np.arange(len(kept)), np.where(kept, matrix, np.inf).argmin(axis=1))
        survivors, of_class = group.merged(heirs)
        index.append(of_class + len(filters))
        filters.extend(survivors.reshape(-1, *table.filters.shape[1:]))
    table = replace(table, filters=np.array(filters), index=np.reshape(index, table.index.shape))
    if len(filters) == len(all_groups):  # nothing is left for the gate to choose
        gate = Gate(table.gate.features[:, :0], table.gate.scores[:, :1, -1:], table.gate.noise)
        table = replace(table, gate=gate, index=table.index[..., :1])

    size = len(to_blob(quantise(table, model.input, model.output, weight_bits=weight_bits)))
    if size > max_bytes:
        fewer = "use --weight-bits 8, " if weight_bits > 8 else ""
        raise L3Error(
            f"the table does not fit {max_bytes} bytes: the smallest, with one class, takes {size}."
            f" Allow that much, {fewer}or train with a smaller patch or fewer level bands."
        )
    return table


def _groups(table: Table, mosaics: list[Array]) -> list[_Group]:
    geometry, found = table.geometry, []
    padded = [
        geometry.cfa.pad(mosaic, *[(geometry.border, geometry.border + side) for side in geometry.period])
        for mosaic in mosaics
    ]
    for phase_class, masks in enumerate(geometry.channel_masks):
        phases = geometry.class_phases[phase_class]
        patches = np.concatenate(
            [
                geometry.patches(frame, phase).reshape(-1, geometry.taps)
                for frame in padded
                for phase in phases
            ]
        )
        contexts, classes = table.classify(patches, phase_class)
        levels = patches @ geometry.level_weights[phase_class]
        patches -= patches @ masks @ (masks / masks.sum(axis=0)).T
        for context in range(len(table.contexts)):
            numbers, of_class = np.unique(table.index[phase_class, context], return_inverse=True)
            rows = np.flatnonzero(contexts == context)
            own, owners = patches[rows], of_class[classes[rows]]
            level = max(float(levels[rows].mean()), _DARKEST) if len(rows) else 1
            filters = table.filters[numbers].reshape(len(numbers), -1, geometry.taps)
            served = [own[owners == number] for number in range(len(numbers))]
            found.append(_Group(filters, of_class, served, level ** (-4 / 3)))
    return found


def _drop_order(errors: Array) -> list[tuple[float, int]]:
    """All filters but one, each with the error that dropping it then adds, made never to fall."""
    alive, order, cost = list(range(len(errors))), [], 0.0
    while len(alive) > 1:
        choices = errors[:, alive]
        best, second = np.partition(choices, 1, axis=1)[:, :2].T
        added = np.bincount(choices.argmin(axis=1), second - best, len(alive))
        cost = max(cost, float(added.min()))
        order.append((cost, alive.pop(int(added.argmin()))))
    return order
