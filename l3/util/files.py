"""Writing outputs without losing anything."""

import os
import shutil
import stat
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, TypeAlias

from l3.errors import L3Error

PathLike: TypeAlias = str | os.PathLike[str]


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before long work starts, an output file that is an input or cannot be written."""
    path = Path(path)
    if path.is_dir():
        raise L3Error(f"{path}: is a folder. Give the name of a file to write.")
    if path.exists() and any(Path(source).exists() and path.samefile(source) for source in inputs):
        raise L3Error(f"{path}: is also an input and would be overwritten. Choose another output.")
    if (target := _target(path)).is_symlink():
        raise L3Error(f"{path}: is a link that leads back to itself. Choose another output.")
    folder = next(parent for parent in target.parents if parent.exists())
    if not _is_shared(path) and not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise L3Error(f"{path}: {folder} is not a folder that can be written to. Choose another output.")


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, whose content `path` gets once the block succeeds.

    A file is replaced in one step, and a symbolic link stays a link to it. A pipe, a device or a file with
    other names is written through.
    """
    path = Path(path)
    check_output(path)
    with _writing(path):
        if _is_shared(path):
            with tempfile.TemporaryDirectory() as folder:
                yield (temporary := Path(folder, f"output{path.suffix}"))
                with temporary.open("rb") as source, path.open("wb") as sink:
                    shutil.copyfileobj(source, sink)
            return
        (target := _target(path)).parent.mkdir(parents=True, exist_ok=True)
        temporary = target.with_name(f".{uuid.uuid4().hex}{path.suffix}")
        try:
            yield temporary
            with suppress(OSError):
                shutil.copymode(target, temporary)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)


@contextmanager
def frame_writer(path: PathLike | None) -> Iterator[Callable[[memoryview], None]]:
    """Yield a function that appends a frame to a file, or with None to standard output.

    The file is opened for the first frame. However the block ends, it keeps every whole frame and no other.
    A pipe whose reader has gone raises `BrokenPipeError`.
    """
    if path is not None:
        check_output(path)
    sink: IO[bytes] | None = None

    def write(frame: memoryview) -> None:
        nonlocal sink
        with _writing(path or "standard output", BrokenPipeError):
            if sink is None:
                if path is not None:
                    _target(Path(path)).parent.mkdir(parents=True, exist_ok=True)
                unbuffered = getattr(sys.stdout.buffer, "raw", sys.stdout.buffer)
                sink = unbuffered if path is None else stack.enter_context(Path(path).open("wb", 0))  # noqa: SIM115
                stack.enter_context(_whole_frames(sink, frame.nbytes))
            rest = frame.cast("B")
            while rest:
                rest = rest[sink.write(rest) or 0 :]

    with ExitStack() as stack:
        yield write


def is_standard_input(path: PathLike) -> bool:
    """Whether a regular file is the one that standard input reads."""
    try:
        return Path(path).is_file() and os.path.samestat(Path(path).stat(), os.fstat(sys.stdin.fileno()))
    except OSError:
        return False


@contextmanager
def _whole_frames(sink: IO[bytes], frame_bytes: int) -> Iterator[None]:
    start = None
    with suppress(OSError):  # not every stream has a file behind it
        if stat.S_ISREG((status := os.fstat(sink.fileno())).st_mode):
            start = status.st_size
    try:
        yield
    finally:
        if start is not None and (part := ((size := os.fstat(sink.fileno()).st_size) - start) % frame_bytes):
            sink.truncate(size - part)


@contextmanager
def _writing(subject: object, *passed: type[OSError]) -> Iterator[None]:
    try:
        yield
    except passed:
        raise
    except OSError as error:
        cause = error.strerror or error
        raise L3Error(f"{subject}: cannot be written ({cause}). Choose another output.") from None


def _target(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _is_shared(path: Path) -> bool:
    """Whether others may hold what a path names, and would not see a new file of that name."""
    if not path.exists():
        return False
    link = path.parent / path.readlink() if path.is_symlink() else path
    is_descriptor = any(own.parent.name == "fd" and own.name.isdigit() for own in (path, link))  # /dev/stdout
    return is_descriptor or not path.is_file() or path.stat().st_nlink > 1
