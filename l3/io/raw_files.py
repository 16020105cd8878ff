"""Reading and writing raw frames."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, overload

import numpy as np

from l3.cfa import CFA
from l3.companding import Companding
from l3.errors import L3Error
from l3.io import fits, libraw, ser
from l3.io.bare_codes import NPY_SIGNATURE, open_npy, open_picture
from l3.io.decoding import decoding
from l3.io.headerless import Layout, open_dump, without_embedded_rows
from l3.io.image_files import TIFF_STARTS, list_files
from l3.io.overrides import Overrides
from l3.io.picture_files import write_samples
from l3.io.stored import Container, how_to_pick
from l3.raw import MAX_CODE, Raw
from l3.specs import Input
from l3.util.arrays import Array
from l3.util.files import PathLike, atomic
from l3.util.notes import note

WRITTEN_SUFFIXES = (".dng", ".npy", ".pgm", ".png", ".tif", ".tiff")
CAMERA_SUFFIXES = (
    *(".3fr", ".ari", ".arw", ".cr2", ".cr3", ".crw", ".dcr", ".dng", ".erf", ".fff", ".iiq", ".k25", ".kdc"),
    *(".mef", ".mos", ".mrw", ".nef", ".nrw", ".orf", ".pef", ".raf", ".rw2", ".rwl", ".sr2", ".srf", ".srw"),
    *(".fit", ".fits", ".fts", ".ser"),
)
DUMP_SUFFIXES = (".raw", ".bin", ".raw8", ".raw10", ".raw12", ".raw14", ".raw16", ".bayer")
RAW_SUFFIXES = (*CAMERA_SUFFIXES, *DUMP_SUFFIXES, *WRITTEN_SUFFIXES)
_ARCHIVES = (b"\x1f\x8b\x08", b"PK\x03\x04")
_DNG_VERSION_TAG = 50706


def list_raws(folder: PathLike) -> list[Path]:
    """The raw frames in a folder. A PNG or TIFF named like another raw file is taken for its picture."""
    paths = list_files(folder, RAW_SUFFIXES)
    pictures = {path for path in paths if path.suffix.lower() in (".png", ".tif", ".tiff")}
    stems = {path.stem for path in paths if path not in pictures}
    paths = [path for path in paths if path not in pictures or path.stem not in stems]
    if not paths:
        raise L3Error(
            f"{folder}: holds no raw files. Name the files themselves if their extension is unusual."
        )
    return paths


def options_by_file(paths: Iterable[Path], options: dict[str, Any]) -> dict[Path, dict[str, Any]]:
    """The keywords of `read_raw` for each file of a batch. If it has dumps, their layout is theirs alone."""
    is_dump = {path: path.suffix.lower() not in (*CAMERA_SUFFIXES, *WRITTEN_SUFFIXES) for path in paths}
    layout = ("packing", "stride", "offset", "embedded_rows")
    shared = {name: value for name, value in options.items() if name not in layout}
    others = shared if any(is_dump.values()) else options
    return {path: options if dump else others for path, dump in is_dump.items()}


def read_raw(
    path: PathLike,
    *,
    defaults: Input | None = None,
    size: tuple[int, int] | None = None,
    packing: str | None = None,
    stride: int | None = None,
    offset: int = 0,
    frame: int | None = None,
    bits: int | None = None,
    cfa: CFA | str | None = None,
    black_level: float | Sequence[float] | Array | None = None,
    white_level: int | None = None,
    white_balance: str | Sequence[float] = "as-shot",
    xyz_to_camera: Sequence[float] | Array | None = None,
    orientation: int | None = None,
    pixel_aspect: float | None = None,
    companding: Companding | str | Sequence[tuple[int, int]] | None = None,
    embedded_rows: tuple[int, int] = (0, 0),
) -> Raw:
    """Read a camera's raw file, FITS, SER, bare codes (npy, PGM, PNG, TIFF) or a headerless dump.

    A dump needs its `size` (width, height), and `stride` and `offset` are in bytes. Bare codes and dumps take
    the tile and levels that are not given from `defaults`, a model's input. What is given overrides what a
    file says, and what had to be guessed is in the result's `notes`.

    `frame` picks one of several frames, from 0. `black_level` is one number, one for each pixel of the tile,
    or one for each channel. `white_balance` is `as-shot`, `grey-world`, `none`, or a gain for each channel.
    `companding` lists the (linear, stored) knees of a curve to undo; the levels are then linear ones.
    `embedded_rows` counts the rows of other data before and after the picture, which `size` leaves out.

        raw = read_raw("frame.raw", size=(1920, 1080), packing="mipi10", cfa="BGGR", black_level=64)
    """
    path = Path(path)
    with decoding(path):
        overrides = Overrides(
            *(defaults, bits, cfa, black_level, white_level, white_balance),
            *(xyz_to_camera, orientation, pixel_aspect, companding),
        )
        layout = Layout(size, packing, stride, offset, bits, embedded_rows)
        file = _open(path, layout)
        unpicked = frame is None and file.count > 1
        if unpicked and file.doubt:
            raise L3Error(file.doubt)
        raw = _read(file, frame or 0, layout, overrides)
    if unpicked:
        first = f"holds {file.count} frames, and this is the first. {how_to_pick(file.count)}"
        raw = replace(raw, notes=(first, *raw.notes))
    return _announced(raw, path, set())


def read_frames(path: PathLike, *, frame: int | None = None, **options: Any) -> Sequence[Raw]:
    """Every frame of a file, or the one that `frame` picks. The options are those of `read_raw`.

    Each frame is read when it is asked for and is not kept, so a sequence of any length fits in memory.

        for raw in read_frames("jupiter.ser"):
            image = model.render(raw)
    """
    path, names = Path(path), [field.name for field in fields(Layout)]
    layout = Layout(**{name: options[name] for name in names if name in options})
    meanings = {name: value for name, value in options.items() if name == "bits" or name not in names}
    with decoding(path):
        overrides, file = Overrides(**meanings), _open(path, layout)

    said: set[str] = set()

    def read(number: int) -> Raw:
        with decoding(path):
            return _announced(_read(file, number, layout, overrides), path, said)

    return LazyFrames(read, range(file.count) if frame is None else range(frame, frame + 1))


def write_raw(path: PathLike, raw: Raw) -> None:
    """Write a frame as DNG, which keeps its metadata, or as bare codes in npy, PGM, PNG or TIFF.

    The extension of `path` picks the format.

        write_raw("frame.dng", read_raw("frame.pgm", cfa="RGGB", bits=12, black_level=64))
    """
    suffix = check_raw_format(path)
    if suffix == ".dng" and raw.is_wide:  # converters read floating point, but not integers of over 16 bits
        raw = replace(raw, codes=raw.codes.astype(np.float32, copy=False))
    elif suffix != ".npy":
        if not 0 <= raw.codes.min() <= raw.codes.max() <= MAX_CODE or raw.codes.dtype.kind == "f":
            raise L3Error(
                f"{path}: {suffix} holds integers from 0 to {MAX_CODE}, and these are not. Use .dng or .npy."
            )
        raw = replace(raw, codes=raw.codes.astype(np.uint16, copy=False))
    if suffix in (".png", ".tif", ".tiff"):
        write_samples(path, raw.codes)
        return
    with atomic(path) as temporary:
        if suffix == ".dng":
            from l3.io.dng_writer import beyond_adobe, write_dng

            write_dng(temporary, raw)
            if limit := beyond_adobe(raw.cfa):
                note(limit, path)
            return
        with temporary.open("wb") as file:
            if suffix == ".npy":
                np.save(file, raw.codes)
            else:  # other readers stretch the codes unless the maximum is 65535
                file.write(b"P5\n%d %d\n%d\n" % (*raw.codes.shape[::-1], MAX_CODE))
                raw.codes.astype(">u2").tofile(file)


def check_raw_format(path: PathLike) -> str:
    """The extension that picks `write_raw`'s format, or an error if it picks none."""
    suffix = Path(path).suffix.lower()
    if suffix not in WRITTEN_SUFFIXES:
        raise L3Error(
            f"{path}: {suffix or 'no extension'} names no raw format. Use {', '.join(WRITTEN_SUFFIXES)}."
        )
    return suffix


@dataclass(frozen=True)
class LazyFrames(Sequence[Raw]):
    read: Callable[[int], Raw]
    numbers: range

    def __len__(self) -> int:
        return len(self.numbers)

    @overload
    def __getitem__(self, index: int) -> Raw: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Raw]: ...
    def __getitem__(self, index: int | slice) -> Raw | Sequence[Raw]:
        if isinstance(index, slice):
            return LazyFrames(self.read, self.numbers[index])
        return self.read(self.numbers[index])


def _announced(raw: Raw, path: Path, said: set[str]) -> Raw:
    """Tell the guesses here, so that no command that reads a frame can leave them unsaid."""
    for text in raw.notes:
        if text not in said:
            said.add(text)
            note(text, path)
    return raw


def _read(file: Container, number: int, layout: Layout, overrides: Overrides) -> Raw:
    if not 0 <= number < file.count:
        remedy = "Leave --frame out" if file.count == 1 else f"Give --frame 0 to {file.count - 1}"
        raise L3Error(f"has no frame {number}: it holds {file.count}, counted from 0. {remedy}.")
    frame = without_embedded_rows(file.read(number), layout)
    height, width = frame.codes.shape
    if layout.size is not None and tuple(layout.size) != (width, height):
        raise L3Error(f"has {width}x{height} pixels, not the size given. Correct --size, or leave it out.")
    return overrides.apply(frame)


def _open(path: Path, layout: Layout) -> Container:
    """Pick the reader by the file's first bytes, and by its extension where those cannot tell."""
    with path.open("rb") as file:
        start = file.read(16)
    suffix = path.suffix.lower()
    if not start:
        raise L3Error("is empty. Copy it again.")
    if start.startswith(NPY_SIGNATURE) or suffix == ".npy":
        return open_npy(path, layout)
    if start.startswith(fits.SIGNATURE):
        layout.refuse("a FITS file")
        return fits.open_fits(path)
    if start.startswith(ser.SIGNATURE) or (suffix == ".ser" and layout.size is None):
        return ser.open_ser(path, layout)
    if start.startswith(b"\x89PNG") or suffix in (".png", ".pgm", ".pnm", ".ppm", ".bmp"):
        return open_picture(path, layout)
    if suffix in (".jpg", ".jpeg", ".webp"):
        raise L3Error("is a finished picture, not a mosaic. Give the camera's raw file.")
    if layout.size is not None and suffix in DUMP_SUFFIXES:
        return open_dump(path, layout)
    if start[:4] in TIFF_STARTS and (found := _open_tiff(path, layout)):
        return found
    if libraw.SIGNATURE.match(start):
        layout.refuse("a camera's raw file")
        return Container(1, lambda _: libraw.read_libraw(path))
    if layout.size is None and start.startswith(_ARCHIVES):
        raise L3Error("is a compressed archive. Unpack it first.")
    if layout.size is None and suffix in (*CAMERA_SUFFIXES, ".tif", ".tiff"):
        raise L3Error(f"does not start like a {suffix} file. Copy it again, or give --size if it is a dump.")
    return open_dump(path, layout)


def _open_tiff(path: Path, layout: Layout) -> Container | None:
    """A DNG or a grey picture; None for a camera's own format, which LibRaw reads."""
    import tifffile

    from l3.io.dng import open_dng
    from l3.io.tiff import check_complete

    is_dng, is_picture = path.suffix.lower() == ".dng", path.suffix.lower() in (".tif", ".tiff")
    pages = []
    with ExitStack() as stack:
        with suppress(Exception):  # cameras bend TIFF, and LibRaw knows how
            first = stack.enter_context(tifffile.TiffFile(path)).pages.first
            from_camera = "Make" in first.tags and (
                first.subifds or first.is_reduced or first.photometric > 10
            )
            is_picture = (is_picture or is_dng) and not from_camera
            is_dng = _DNG_VERSION_TAG in first.tags
            pages = [page.aspage() for page in (first, *(first.pages or ()))]
        for page in pages:  # LibRaw would fill in the rest of some compressed files
            check_complete(page)
    if is_dng:
        layout.refuse("a DNG file")
        return open_dng(path)
    return open_picture(path, layout) if is_picture else None
