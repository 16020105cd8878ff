"""Work on a large frame in strips of rows, which stay in the cache and can run on several cores."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from l3.util.arrays import Array

T = TypeVar("T")
_STRIP_PIXELS = 1 << 17
_MOST_THREADS = 8  # more would only wait for the interpreter's lock


def in_strips(work: Callable[[slice], T], shape: tuple[int, ...], threads: int | None = None) -> list[T]:
    """Call `work` with the rows of each strip of an H×W×... frame, and give the results in order."""
    step = max(16, _STRIP_PIXELS // shape[1])
    strips = [slice(top, min(top + step, shape[0])) for top in range(0, shape[0], step)]
    threads = min(threads or os.cpu_count() or 1, len(strips), _MOST_THREADS)
    if threads <= 1:
        return list(map(work, strips))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, strips))


def box_sums(planes: Array, reach: int) -> Array:
    """Sums over squares in ...×H×W, which loses a border of `reach`. Of booleans, whether any is true."""
    for _ in range(2):
        size = planes.shape[-2] - 2 * reach
        total = planes[..., :size, :] + planes[..., 1 : size + 1, :]
        for shift in range(2, 2 * reach + 1):
            total += planes[..., shift : size + shift, :]
        planes = total.swapaxes(-1, -2)
    return planes
