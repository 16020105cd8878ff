"""Renders integer tables and neural filters with the C library in this folder."""

import ctypes
import math
import os
import queue
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import numpy as np

from l3.backends import program
from l3.backends.integers import IntegerFilter, noise_words
from l3.errors import L3Error, suggest
from l3.runtime import native
from l3.runtime.history import History
from l3.specs import Levels, Noise
from l3.table import blob
from l3.table.fixed_point import IntegerTable
from l3.util.arrays import Array

Integers = IntegerTable | IntegerFilter

_BAND_PIXELS = 1 << 19  # a thread's unit of work
_MIN_BAND_ROWS = 32  # a band reads its neighbours' rows again, so it must be much taller than a patch
_BAND_HALOS = 32  # and than the reach of smoothing, unless that leaves a thread idle

# Packing and checking a blob takes longer than rendering a small frame.
_opened: weakref.WeakKeyDictionary[Integers, native.OpenTable] = weakref.WeakKeyDictionary()


def paths() -> list[str]:
    """The C paths that this processor runs, fastest first."""
    return [name for name, number in native.PATHS.items() if native.library().l3_has_path(number)]


def blob_of(integers: Integers) -> bytes:
    return program.to_blob(integers) if isinstance(integers, IntegerFilter) else blob.to_blob(integers)


def scratch_bytes(integers: Integers, width: int, *, path: str | None = "portable") -> int:
    """All the memory that the C library needs beside the table and the images, for this frame width."""
    shape = integers.input.cfa.shape[0], width
    return opened(integers).scratch_bytes(format_of(integers, shape, (0, 0), "uint16", path))


def delay_rows(integers: Integers) -> int:
    """The most rows by which a stream's output trails its input."""
    return opened(integers).delay_rows()


def render(
    integers: Integers,
    codes: Array,
    *,
    origin: tuple[int, int] = (0, 0),
    dtype: str = "float32",
    threads: int | None = None,
    path: str | None = None,
    noise: Noise | None = None,
    levels: Levels | None = None,
    history: History | None = None,
) -> Array:
    """Render H×W integer codes whose first pixel lies at `origin` (row, column) in the tile.

    The result is H×W×outputs of unclipped `float32` or saturated `uint16`, H×W×3 of `srgb8`, or
    H×outputs×W of `planes32`. It is the same for every `path` and number of `threads`, which default to the
    fastest path and to all processors. A neural filter takes `noise` in place of its own. With `levels`, the
    codes have those in place of the model's, and may be floating point. A temporal filter learns from a
    `history`, and adds the frame to it.
    """
    codes = _as_codes(codes, integers, levels)
    format = format_of(integers, codes.shape, origin, dtype, path)
    if noise:
        format.shot_noise, format.read_noise = noise_words(noise)
    format.signed_codes = codes.dtype == np.int16
    format.packing = (
        native.FLOATS if codes.dtype == np.float32 else native.PACKINGS["u32le"] * (codes.itemsize == 4)
    )
    if levels:
        cfa = integers.input.cfa
        gains = levels.gain_words(len(cfa.channels))[cfa.indices(*cfa.shape)]
        format.levels = ctypes.pointer(native.Levels(levels.black, levels.white, gains.ctypes.data))
        format.headroom = levels.headroom
    (height, width), channels = codes.shape, 3 if dtype == "srgb8" else len(integers.output.channels)
    shape = (height, channels, width) if dtype == "planes32" else (height, width, channels)
    image = np.empty(shape, {"srgb8": "uint8", "planes32": "int32"}.get(dtype, dtype))
    fill(integers, format, codes, image, threads=threads, history=history)
    return image


def fill(
    integers: Integers,
    format: native.Format,
    codes: Array,
    image: Array,
    *,
    chroma: Array | None = None,
    count: bool = False,
    threads: int | None = None,
    history: History | None = None,
) -> list[native.Statistics]:
    """Render rows of `codes` into rows of `image` and of NV12's `chroma`, a band at a time on each thread.

    With `count`, the statistics of each thread are returned.
    """
    table, threads = opened(integers), thread_count(threads)
    if history:
        follow = partial(native.library().l3_follow, table.pointer, format, native.Rows.of(codes))
        history.follow(table, format, follow, table.scratch_bytes(format), threads)
    rows = _band_rows(integers, format.height, format.width, threads)
    rows += rows % 2  # two rows may share their chroma
    tops: queue.SimpleQueue[int] = queue.SimpleQueue()
    for top in range(0, format.height, rows):
        tops.put(top)

    def work() -> native.Statistics:
        own, statistics = native.Format.from_buffer_copy(format), native.Statistics()
        own.statistics = ctypes.pointer(statistics) if count else None
        # NumPy asks for huge pages, which are far quicker to touch for the first time.
        memory = np.empty(table.scratch_bytes(own, fast=True), np.uint8)
        scratch = (ctypes.c_char * len(memory)).from_buffer(memory.data)
        with suppress(queue.Empty):
            while True:
                top = tops.get_nowait()
                if chroma is not None:
                    own.chroma = native.Rows.of(chroma[top // 2 :])
                table.render(own, top, codes, image[top : top + rows], scratch)
        return statistics

    helpers = min(threads, tops.qsize()) - 1
    with ThreadPoolExecutor(max(helpers, 1)) as pool:
        jobs = [pool.submit(work) for _ in range(helpers)]
        return [work(), *(job.result() for job in jobs)]


def _band_rows(integers: Integers, height: int, width: int, threads: int) -> int:
    rows = max(_MIN_BAND_ROWS, _BAND_PIXELS // width // 2 * 2)
    if not (halo := 2 * integers.halo_rows):
        return rows
    bands = threads * math.ceil(height / (threads * _BAND_HALOS * halo))
    return max(rows, halo, math.ceil(height / bands))


def opened(integers: Integers) -> native.OpenTable:
    if integers not in _opened:
        _opened[integers] = native.OpenTable(blob_of(integers))
    return _opened[integers]


def _as_codes(codes: Array, integers: Integers, levels: Levels | None) -> Array:
    """Codes of a type that C takes, in rows that it can walk; a copy only if they are not that already."""
    if codes.ndim != 2 or codes.dtype.kind not in ("iuf" if levels else "iu"):
        raise L3Error(f"the mosaic is a {codes.ndim}-D array of {codes.dtype}. Give H×W integer codes.")
    if codes.dtype.kind == "f":
        codes = codes.astype(np.float32, copy=False)
    elif codes.dtype != np.uint16 and (levels or codes.dtype != np.int16):
        # The table clips further, so this clipping changes nothing.
        narrow = np.int16 if integers.input.margin else np.uint16
        wanted, own = np.iinfo(np.int32 if levels or integers.is_wide else narrow), np.iinfo(codes.dtype)
        if codes.dtype != wanted.dtype:
            low, high = max(wanted.min, own.min), min(wanted.max, own.max)
            return np.clip(codes, low, high, out=np.empty(codes.shape, wanted.dtype), casting="unsafe")
    size = codes.itemsize
    walkable = codes.flags.aligned and codes.strides[1] == size and codes.strides[0] >= size * codes.shape[1]
    return codes if walkable else codes.copy()


def format_of(
    integers: Integers, shape: tuple[int, ...], origin: tuple[int, int], dtype: str, path: str | None
) -> native.Format:
    tile = integers.input.cfa.shape
    if shape[0] < tile[0] or shape[1] < tile[1] or max(shape) > native.MAX_SIDE:
        raise L3Error(
            f"the mosaic has {shape[0]} rows and {shape[1]} columns. Give at least one tile"
            f" ({tile[0]}×{tile[1]}) and at most {native.MAX_SIDE} pixels a side."
        )
    if dtype not in native.SAMPLES:
        raise L3Error(f"cannot render to {dtype!r}. {suggest(str(dtype), native.SAMPLES)}")
    if path is not None and path not in paths():
        raise L3Error(f"this processor has no path {path!r}. {suggest(path, paths())}")
    return native.Format(
        width=shape[1],
        height=shape[0],
        origin_x=origin[1] % (2 * tile[1]),
        origin_y=origin[0] % (2 * tile[0]),
        samples=native.SAMPLES[dtype],
        path=native.PATHS[path] if path else 0,
    )


def thread_count(threads: int | None) -> int:
    """By default, one for each processor."""
    if threads is not None and threads < 1:
        raise L3Error(f"{threads} threads cannot render. Use 1 or more.")
    if threads:
        return threads
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
