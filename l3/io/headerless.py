"""Headerless dumps: rows of packed sensor codes, in a file of their own or in an array of bytes."""

from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from l3.errors import L3Error
from l3.io.packings import COMPRESSED, PACKINGS, Packing, find_packing, smoother_packing, usual_packing
from l3.io.stored import MOST_EMBEDDED_ROWS, Container, StoredFrame, how_to_pick
from l3.raw import check_size
from l3.util.arrays import Array

MAX_STRIDE_BYTES = 1 << 24
_ALIGNMENTS = (4, 8, 16, 32, 64, 128, 256, 512)  # to which drivers pad rows, in bytes
_LONGEST_HEADER_BYTES = 1 << 16


@dataclass(frozen=True)
class Layout:
    """What the user says about where a file's codes lie. `size` is (width, height)."""

    size: tuple[int, int] | None = None
    packing: str | None = None
    stride: int | None = None
    offset: int = 0
    bits: int | None = None
    embedded_rows: tuple[int, int] = (0, 0)

    def __post_init__(self) -> None:
        if np.shape(self.embedded_rows) != (2,) or min(self.embedded_rows) < 0:
            raise L3Error(
                "embedded rows are two counts, before and after the picture. Give them like (2, 0)."
            )

    @property
    def stored_size(self) -> tuple[int, int]:
        """The width and height of a frame with its embedded rows."""
        assert self.size
        return self.size[0], self.size[1] + sum(self.embedded_rows)

    def refuse(self, kind: str, *, but: tuple[str, ...] = ()) -> None:
        """Refuse the options of a dump for a file that says where its codes lie."""
        names = [name for name in ("packing", "stride", "offset") if getattr(self, name) and name not in but]
        if names:
            flags = " and ".join(f"--{name}" for name in names)
            raise L3Error(f"is {kind}, which says how its codes are stored. Leave {flags} out.")


def open_dump(path: Path, layout: Layout) -> Container:
    """The frames of a dump. Its length must fit the layout, or the error lists every layout that it fits."""
    available = path.stat().st_size - layout.offset
    if layout.size is None:
        raise L3Error(
            f"has no header that describes its {available} bytes. "
            "Give --size WxH, and --bits, --cfa and --packing as they apply."
        )
    if layout.offset < 0 or available < 1:
        raise L3Error(f"has no bytes at --offset {layout.offset}. Correct it.")
    width, height = layout.stored_size
    check_size(height, width)
    name = layout.packing or usual_packing(layout.bits)
    packing = find_packing(name, layout.bits)
    rows, length = _rows(packing, layout, available)
    row_bytes = packing.row_bytes(length)
    stride = row_bytes if layout.stride is None else layout.stride
    if stride < row_bytes:
        raise L3Error(f"a row of {width} {name} pixels takes {row_bytes} bytes, more than --stride {stride}.")
    if stride > max(MAX_STRIDE_BYTES, row_bytes):
        raise L3Error(f"--stride {stride} is over the limit of {MAX_STRIDE_BYTES} bytes. Correct it.")
    count, spare = divmod(available + stride - row_bytes, stride * rows)
    fitting = _readings(available, layout)
    if not count or spare not in (0, stride - row_bytes):  # the last row may lack its padding
        raise L3Error(
            f"has {available} bytes, but {width}x{height} pixels as {name} in rows of {stride} bytes take "
            f"{stride * rows}. "
            + _embedded_advice(path, packing, layout, stride)
            + (f"Check --size, or give what fits: {'; '.join(fitting)}." if fitting else "Check --size.")
            + f" {COMPRESSED} is Raspberry Pi 5's {COMPRESSED.upper()}." * (COMPRESSED in "".join(fitting))
        )

    notes, doubt = {}, ""
    skips_frames = stride > row_bytes and stride % row_bytes == 0
    if count > 1:
        others = f"Its size fits all of these: {'; '.join(fitting)}"
        doubt = f"holds {count} frames of {width}x{height} pixels as {name}. {how_to_pick(count)}. {others}."
        if layout.packing is None or layout.stride is None:
            notes["layout"] = f"taken as {count} frames with --packing {name} and --stride {stride}"
        padded = count * stride
        if layout.stride is None and _is_padding(path, layout.offset, padded, row_bytes, rows):
            raise L3Error(f"looks like one frame with padded rows. Give --stride {padded}. {others}.")
    elif skips_frames and not _is_padding(path, layout.offset, stride, row_bytes, rows):
        notes["layout"] = (
            f"--stride {stride} skips bytes that do not look like padding. "
            f"Without it, the file holds {stride // row_bytes} frames"
        )

    def read(number: int) -> StoredFrame:
        start = layout.offset + number * stride * rows
        data = np.fromfile(path, np.uint8, stride * (rows - 1) + row_bytes, offset=start)
        frame = _unpacked(sliding_window_view(data, row_bytes)[::stride], length, name, layout)
        return replace(frame, codes=frame.codes.reshape(height, width), notes=notes | frame.notes)

    return Container(count, read, doubt)


def without_embedded_rows(frame: StoredFrame, layout: Layout) -> StoredFrame:
    """The picture, without the registers and statistics that a sensor sends in rows before and after it."""
    before, after = layout.embedded_rows
    if not before + after:
        return frame
    if "cfa" in frame.facts and "white_level" in frame.facts:
        raise L3Error("says where its picture lies. Leave --embedded-rows out.")
    if before + after >= len(frame.codes):
        raise L3Error(f"has only {len(frame.codes)} rows. Correct --embedded-rows.")
    tile = {"cfa": frame.facts["cfa"].shifted((before, 0))} if "cfa" in frame.facts else {}
    return replace(frame, codes=frame.codes[before : len(frame.codes) - after], facts=frame.facts | tile)


def unpack_array(frame: StoredFrame, layout: Layout) -> StoredFrame:
    """The codes in an array or a picture whose rows are packed bytes, if the layout says that they are."""
    rows, name = frame.codes, layout.packing
    height, row_bytes = rows.shape
    if frame.largest != 255:
        layout.refuse("an array of whole codes", but=("packing",) if name == "u16le" else ())
        return frame
    layout.refuse(
        "an array", but=("packing", "stride") if layout.stride in (None, row_bytes) else ("packing",)
    )
    if name is None:
        if (layout.bits or 8) > 8 or (
            layout.size and layout.size[0] < row_bytes and layout.stored_size[1] == height
        ):
            names = [
                name
                for name, packing in PACKINGS.items()
                if packing.bits >= (layout.bits or 0)
                and (not layout.size or packing.row_bytes(layout.size[0]) <= row_bytes)
            ]
            advice = f"If they are packed, give --packing {' or '.join(names)}" if names else "Check --bits"
            raise L3Error(f"holds rows of {row_bytes} bytes, which are not the codes described. {advice}.")
        return frame
    packing = find_packing(name, layout.bits)
    width = layout.size[0] if layout.size else row_bytes * len(packing.codes) // packing.group_bytes
    needed = packing.row_bytes(width)
    if width < 1 or needed > row_bytes or (needed < row_bytes and not layout.size):
        raise L3Error(f"its rows of {row_bytes} bytes are not {width} {name} pixels. Give the right --size.")
    found = _unpacked(rows.astype(np.uint8), width, name, layout)
    notes = {} if layout.size else {"size": f"taken as {width} pixels wide; give --size if rows are padded"}
    return replace(found, facts=frame.facts, notes=frame.notes | notes | found.notes)


def _unpacked(rows: Array, width: int, name: str, layout: Layout) -> StoredFrame:
    packing, notes = PACKINGS[name], {}
    codes = packing.unpack(rows, width)
    if other := smoother_packing(rows, width, name):
        fault = f"read as {name}, it looks like noise, and as {other} like a picture"
        if layout.packing is None or int(codes.max()) >> (layout.bits or 16):
            raise L3Error(f"{fault}. Give --packing {other}.")
        notes["packing"] = f"{fault}. Try --packing {other}"
    return StoredFrame(codes, 2**packing.bits - 1, notes=notes, fill_words=name == COMPRESSED)


def _rows(packing: Packing, layout: Layout, available: int) -> tuple[int, int]:
    """The number and length of a frame's stored rows. It is one long row if rows end inside a byte."""
    width, height = layout.stored_size
    ragged = packing.continuous and width * packing.group_bytes % len(packing.codes) and not layout.stride
    one_row = ragged and available % packing.row_bytes(width * height) == 0
    return (1, width * height) if one_row else (height, width)


def _readings(available: int, layout: Layout) -> list[str]:
    """The options of every reading that accounts for `available` bytes, the simplest first."""
    found: dict[tuple[int, str], list[str]] = defaultdict(list)
    for name, packing in PACKINGS.items():
        if packing.bits < (layout.bits or 0) or (packing.bits > 16 and (layout.bits or 0) <= 16):
            continue
        rows, length = _rows(packing, replace(layout, stride=None), available)
        tight = packing.row_bytes(length)
        aligned = {tight + -tight % step for step in _ALIGNMENTS} if rows > 1 else set()
        for stride in sorted({tight, available // rows, layout.stride or tight, *aligned}):
            if name == COMPRESSED and stride != tight and stride % _ALIGNMENTS[2]:
                continue
            if stride >= tight and available % (stride * rows) == 0 and (rows > 1 or stride == tight):
                count = available // (stride * rows)
                text = f" --stride {stride}" * (stride > tight) + f" ({count} frames)" * (count > 1)
                found[2 * (stride > tight) + (count > 1), text].append(name)
        if 0 < (spare := available - tight * rows) < min(_LONGEST_HEADER_BYTES, tight * rows // 8):
            found[4, f" --offset {layout.offset + spare} (after a header)"].append(name)
        if rows > 1 and available % tight == 0 and 0 < abs(spare) < tight * rows // 8:
            found[4, f" --size {length}x{available // tight - sum(layout.embedded_rows)}"].append(name)
    return [f"--packing {' or '.join(names)}{text}" for (_, text), names in sorted(found.items())]


def _embedded_advice(path: Path, packing: Packing, layout: Layout, stride: int) -> str:
    """If frames with a few more rows fill the file, the option for the rows that are least like a picture."""
    assert layout.size
    (width, height), row_bytes = layout.size, packing.row_bytes(layout.size[0])
    rows, spare = divmod(path.stat().st_size - layout.offset, stride)
    extra = next((more for more in range(1, MOST_EMBEDDED_ROWS + 1) if rows % (height + more) == 0), 0)
    if spare or not extra or height < 4 * extra + 4:
        return ""
    stored = np.memmap(path, np.uint8, "r", layout.offset, (height + extra, stride))[:, :row_bytes]
    steps = []  # of each end's rows, from the row of the same colours further in
    for end in stored[: extra + 4], stored[: -extra - 5 : -1]:
        codes = packing.unpack(np.array(end), width).astype(np.float64)
        inner = codes[extra + (np.arange(extra) - extra) % 2]
        usual = np.abs(codes[extra : extra + 2] - codes[extra + 2 :]).mean()
        steps.append(np.log1p(np.abs(codes[:extra] - inner).mean(axis=1) / (usual + 1)))
    before = max(range(extra + 1), key=lambda count: steps[0][:count].sum() + steps[1][: extra - count].sum())
    return f"If its other rows hold embedded data, give --embedded-rows {before},{extra - before}. "


def _is_padding(path: Path, offset: int, stride: int, row_bytes: int, rows: int) -> bool:
    """Whether some rows of `stride` bytes all go on with one repeated byte after pixels that vary."""
    if rows < 2:
        return False
    starts = [offset + row * stride for row in range(0, rows - 1, max(1, rows // 8))]
    length = min(stride, 2 * row_bytes)
    sample = np.array([np.fromfile(path, np.uint8, length, offset=start) for start in starts])
    return bool(np.ptp(sample[:, :row_bytes]) and not np.ptp(sample[:, row_bytes:]))
