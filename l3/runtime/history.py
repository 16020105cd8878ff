"""l3_history.h for Python."""

import ctypes
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from ctypes import byref, c_int32, c_size_t, c_void_p

import numpy as np

from l3.errors import L3Error
from l3.runtime import native
from l3.runtime.motion import CELL_PX, MAX_SIDE, VECTOR
from l3.util.arrays import Array

_PRIVATE_WORDS = 128  # of 8 bytes: more than the rest of an l3_history takes
_JOB = ctypes.CFUNCTYPE(None, c_void_p, c_int32)
_RUN = ctypes.CFUNCTYPE(None, c_void_p, _JOB, c_void_p, c_int32)
_LEAST_PIXELS = 1 << 17  # that are worth a thread


class _Threads(ctypes.Structure):
    _fields_ = (("count", c_int32), ("run", _RUN), ("context", c_void_p))


class _State(ctypes.Structure):
    _fields_ = (
        ("memory", c_void_p),
        ("bytes", c_size_t),
        ("threads", _Threads),
        ("frames", c_int32),
        ("light", c_int32),
        ("vectors", c_void_p),
        ("private", ctypes.c_uint64 * _PRIVATE_WORDS),
    )


def history_bytes(table: native.OpenTable, format: native.Format) -> int:
    size = native.library().l3_history_bytes
    size.restype = c_size_t
    return int(size(table.pointer, byref(format)))


class History:
    """What a temporal filter remembers of one sequence. It takes its memory at the first frame."""

    def __init__(self) -> None:
        self._state, self._memory = _State(), np.empty(0, np.uint8)
        self._scratch = np.empty(0, np.uint8)
        self._table: native.OpenTable | None = None
        self._cells = 0, 0

    @property
    def frames(self) -> int:
        """How many frames before the last one it stems from: 0 for a first frame, and after a cut."""
        return int(self._state.frames)

    @property
    def light(self) -> float:
        """The last frame's exposure over that of the one before, as measured."""
        return int(self._state.light) / 65536

    @property
    def bytes(self) -> int:
        return len(self._memory)

    def vectors(self) -> Array:
        """The last frame's motion as `l3.runtime.motion.Motion` holds it, unless `frames` is 0."""
        start = self._state.vectors - self._memory.ctypes.data
        return np.ndarray(self._cells, VECTOR, self._memory.data, start).copy()

    def reset(self) -> None:
        """Make the next frame a first one."""
        native.library().l3_reset_history(byref(self._state))

    def _attach(self, table: native.OpenTable, format: native.Format) -> None:
        """Make room for such frames, and point the format at it."""
        if not (needed := history_bytes(table, format)):
            raise L3Error(
                f"frames of {format.width}x{format.height} are too large for a temporal filter. "
                f"Give at most {MAX_SIDE} pixels a side."
            )
        if needed != self.bytes:
            self._memory = np.empty(needed, np.uint8)
            self._state.memory, self._state.bytes = self._memory.ctypes.data, needed
            self.reset()
        self._cells = -(-format.height // CELL_PX), -(-format.width // CELL_PX)
        self._table = table  # the C library knows it by its address, which must not be used again
        format.history = ctypes.addressof(self._state)

    def follow(
        self,
        table: native.OpenTable,
        format: native.Format,
        call: Callable[[int, int], int],
        share: int,
        threads: int,
    ) -> None:
        """Move the history onto a frame, which must then be rendered with this format.

        `call` is l3_follow or l3_camera_follow, less its scratch, of which each thread needs `share` bytes.
        """
        self._attach(table, format)
        threads = max(min(threads, format.width * format.height // _LEAST_PIXELS), 1)
        if len(self._scratch) < threads * share:
            self._scratch = np.empty(threads * share, np.uint8)
        scratch = self._scratch.ctypes.data, len(self._scratch)

        def run(_: int, job: Callable[[int, int], None], work: int, jobs: int) -> None:
            others = [pool.submit(job, work, number) for number in range(1, jobs)]
            job(work, 0)
            for other in others:
                other.result()

        # Only the main thread gets Ctrl-C, which would be lost in `run`.
        with ThreadPoolExecutor(threads) as pool:
            self._state.threads = _Threads(threads, _RUN(run))
            native.check(pool.submit(call, *scratch).result() if threads > 1 else call(*scratch))
