"""Outputs that are no plain files, and streams that end badly."""

import os
import resource
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from click.testing import CliRunner

from l3 import L3Error, load
from l3.cli import main
from l3.util.files import atomic

WORDS = "render", "bayer", "-", "--size", "32x16", "--bits", "12", "-o"
FRAME, IMAGE_BYTES = np.full((16, 32), 900, "<u2").tobytes(), 16 * 32 * 3


def stream(data, output, status=0):
    result = CliRunner().invoke(main, [*WORDS, str(output)], input=data, catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    return result


def process(output, **options):
    return subprocess.Popen([sys.executable, "-Bm", "l3", *WORDS, output], stderr=subprocess.PIPE, **options)


def put(path, content=b"new"):
    with atomic(path) as temporary:
        temporary.write_bytes(content)


WRITERS = {"file": (put, 3), "stream": (lambda path: stream(FRAME, path), IMAGE_BYTES)}


@pytest.mark.parametrize(("write", "size"), WRITERS.values(), ids=WRITERS)
def test_links_and_pipes_are_written_through(write, size, tmp_path):
    for name in "soft", "hard":
        (tmp_path / f"{name}.old").write_bytes(b"?")
    (tmp_path / "soft").symlink_to("soft.old")
    (tmp_path / "hard").hardlink_to(tmp_path / "hard.old")
    (tmp_path / "dangling").symlink_to("dangling.old")
    for name in "soft", "hard", "dangling":
        write(tmp_path / name)
        assert (tmp_path / f"{name}.old").stat().st_size == size
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write(pipe)
    assert len(os.read(reader, 1 << 16)) == size and pipe.is_fifo()
    os.close(reader)


def test_a_replaced_file_keeps_its_mode_and_a_failure_keeps_the_file(tmp_path):
    put(path := tmp_path / "private", b"old")
    path.chmod(0o600)
    with pytest.raises(ZeroDivisionError), atomic(path) as temporary:
        temporary.write_bytes(bytes([1 // 0]))
    assert "no frame" in stream(b"", path, 2).stderr
    assert path.read_bytes() == b"old" and len(list(tmp_path.iterdir())) == 1
    put(path)
    assert path.stat().st_mode & 0o777 == 0o600
    (loop := tmp_path / "loop").symlink_to("loop")
    with pytest.raises(L3Error, match="back to itself"):
        put(loop)


def test_whole_frames_survive_a_short_one_and_follow_a_blank_one(tmp_path):
    assert "into frame 4" in stream((FRAME * 4)[:-10], tmp_path / "cut.rgb", 2).stderr
    image = stream(FRAME, "-").stdout_bytes
    assert (tmp_path / "cut.rgb").read_bytes() == image * 3
    assert stream(bytes(len(FRAME)) + FRAME * 3, "-").stdout_bytes == bytes(IMAGE_BYTES) + image * 3


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_whole_frames_survive_a_signal(number, tmp_path):
    path = tmp_path / "live.rgb"
    with process(
        path, stdin=subprocess.PIPE, bufsize=0, preexec_fn=lambda: signal.signal(number, signal.SIG_DFL)
    ) as live:
        live.stdin.write(FRAME * 2 + FRAME[:100])
        while live.poll() is None and not (path.exists() and path.stat().st_size == 2 * IMAGE_BYTES):
            time.sleep(0.02)
        live.send_signal(number)
        assert live.wait() == 128 + number
    assert list(tmp_path.iterdir()) == [path] and path.stat().st_size == 2 * IMAGE_BYTES


@pytest.mark.parametrize("piped", [False, True])
def test_a_full_disk_keeps_whole_frames_and_gives_one_line(piped, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2 * IMAGE_BYTES + 100,) * 2)

    path = tmp_path / "full.rgb"
    with path.open("wb") as file:
        full = process("-" if piped else path, stdin=subprocess.PIPE, stdout=file, preexec_fn=limit)
        (line,) = full.communicate(FRAME * 4)[1].splitlines()
    assert full.returncode == 2 and b"cannot be written" in line and b"standard input" not in line
    assert path.stat().st_size == 2 * IMAGE_BYTES


def test_a_stream_does_not_overwrite_its_input(tmp_path):
    (path := tmp_path / "frames.raw").write_bytes(FRAME)
    with path.open("rb") as file:
        assert b"also the input" in process(path, stdin=file).communicate()[1]
    assert path.read_bytes() == FRAME


def test_a_stream_does_not_overwrite_its_model(run, tmp_path):
    load("bayer").save(path := tmp_path / "mine.l3")
    said = run("render", path, "-", "--size", "8x8", "-o", path, input=bytes(128), status=2).output
    assert "would be overwritten" in said and load(path)
