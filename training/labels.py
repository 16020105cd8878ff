"""Labelling objects straight from the mosaic, by the classes into which a table sorts their patches."""

from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter
from scipy.sparse import csr_array, vstack
from sklearn.linear_model import LogisticRegression

from l3.errors import L3Error
from l3.models.base import Model, prepare_mosaic
from l3.raw import Raw
from l3.util.arrays import Array

__all__ = ["Labeller"]

MAX_LABELS = 256
_WINDOWS = 300  # of each label in each example


class Labeller:
    """A logistic regression on how often each class of a table occurs in the `window` round a pixel.

    `examples` are pairs of a mosaic and its labels: one number from 0 up, or one for each pixel, with −1
    for the pixels to leave out. Every label is taken to be as likely as any other.
    """

    def __init__(
        self,
        model: Model,
        examples: Iterable[tuple[Array | Raw, Array | int]],
        *,
        window: int = 25,
        seed: int = 0,
    ) -> None:
        if not (table := model.classifier):
            raise L3Error("only a single table has classes to count. Use one, trained with --method l3.")
        if not 1 <= window <= 255 or window % 2 == 0:
            raise L3Error(f"a window of {window} pixels is not possible. Give an odd number up to 255.")
        self._model, self._window, rng = table, window, np.random.default_rng(seed)
        counts, answers = [], []
        for mosaic, given in examples:
            classes = self._classes(mosaic)
            labels = _checked(np.asarray(given), classes.shape)
            windows = sliding_window_view(np.pad(classes, window // 2, "symmetric"), (window, window))
            for label in np.unique(labels[labels >= 0]):
                places = np.unravel_index(rng.choice(np.flatnonzero(labels == label), _WINDOWS), labels.shape)
                found = np.arange(_WINDOWS).repeat(window**2), windows[places].ravel()
                counts.append(csr_array((np.ones(len(found[0])), found), (_WINDOWS, table.table.index.size)))
                answers += [label] * _WINDOWS
        if len(set(answers)) < 2:
            raise L3Error("the examples have fewer than two labels. Label the background too.")
        self._fit = LogisticRegression(class_weight="balanced", max_iter=1000)
        self._fit.fit(vstack(counts) / window, answers)

    def label(self, mosaic: Array | Raw) -> Array:
        """The likeliest label of each pixel: H×W."""
        classes, fit = self._classes(mosaic), self._fit
        # Of two labels only the second has weights, and the first scores 0.
        best = np.full(classes.shape, 0 if len(fit.classes_) == 2 else -np.inf, np.float32)
        labels = np.full(classes.shape, fit.classes_[0], np.uint8)
        for label, weights, bias in zip(
            fit.classes_[-len(fit.coef_) :], fit.coef_, fit.intercept_, strict=True
        ):
            score = uniform_filter((self._window * weights + bias).astype(np.float32)[classes], self._window)
            labels[score > best] = label
            np.maximum(best, score, out=best)
        return labels

    def _classes(self, mosaic: Array | Raw) -> Array:
        """Each pixel's phase class, context and class, as one number."""
        table, geometry = self._model.table, self._model.table.geometry
        codes, origin = prepare_mosaic(self._model.input, mosaic, (0, 0))
        phase_classes = np.reshape(
            [phase_class for phase_class, _ in geometry.phase_symmetries],
            np.floor_divide(geometry.period, geometry.block),
        )
        rows, columns = (
            (np.arange(size) + start) % period // geometry.block
            for size, start, period in zip(codes.shape, origin, geometry.period, strict=True)
        )
        contexts, classes = np.moveaxis(self._model.classes(mosaic), 2, 0)
        return np.asarray(
            np.ravel_multi_index((phase_classes[np.ix_(rows, columns)], contexts, classes), table.index.shape)
        )


def _checked(labels: Array, shape: tuple[int, ...]) -> Array:
    if labels.dtype.kind not in "iub" or labels.shape not in ((), shape):
        raise L3Error(
            f"the labels are {labels.dtype} of shape {labels.shape}. "
            f"Give one whole number, or an array of them of the mosaic's shape, {shape}."
        )
    if labels.max() >= MAX_LABELS:
        raise L3Error(f"there is a label {labels.max()}. Number them from 0 to {MAX_LABELS - 1}.")
    return np.broadcast_to(labels.astype(int), shape)
