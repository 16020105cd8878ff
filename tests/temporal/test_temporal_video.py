"""Temporal filters in files, streams and exports, which must all give the same frames."""

import numpy as np
import pytest
from click.testing import CliRunner
from device_tools import TINY, call
from temporal_filters import shaken_codes, untrained

from l3.backends import floats
from l3.cli import main
from l3.export import export
from l3.video import VideoRenderer

SHAPE = 48, 72


@pytest.fixture(scope="module")
def model():
    return untrained("RGGB", True)


def streamed(model, frames, **options):
    video = VideoRenderer(model, SHAPE[::-1], **options)
    return [video.render(codes)[0].tobytes() for codes in frames]


def test_the_exported_program_gives_the_bytes_of_python_under_sanitizers(model, tmp_path):
    frames = shaken_codes(model.input, SHAPE)
    frames[2] = 4096 + (frames[2].clip(4096) - 4096) // 2
    (tmp_path / "in").write_bytes(frames.tobytes())
    export(model, "c", tmp_path, probe=TINY)
    flags = "-O0 -Wall -Wextra -Werror -DL3_PORTABLE_ONLY -fsanitize=address,undefined"
    flags += " -fno-sanitize-recover"
    call("make", f"CFLAGS={flags}", cwd=tmp_path)
    for finish in False, True:
        words = ["--size", "72x48", "--temporal", "--pixel-format", "rgb24", "in", "out"]
        call(tmp_path / "render", *["--finish"] * finish, *words, cwd=tmp_path)
        expected = streamed(model, frames, finish=finish)
        assert (tmp_path / "out").read_bytes() == b"".join(expected)
        assert finish or expected[1] != streamed(model, frames[1:])[0]


def test_files_are_one_video_with_the_flag_and_a_cut_is_noted(model, tmp_path):
    frames = shaken_codes(model.input, SHAPE)
    model.save(tmp_path / "video.l3")
    (tmp_path / "frames").mkdir()
    for number, codes in enumerate([*frames[:2], frames[2, :40]]):
        np.save(tmp_path / "frames" / f"{number}.npy", codes)

    def render(name, *flags):
        words = [
            name,
            tmp_path / "frames",
            "-o",
            tmp_path / "out",
            "--format",
            "npy",
            "--skip",
            "checks",
            *flags,
        ]
        result = CliRunner().invoke(main, ["render", *map(str, words)])
        return result, [np.load(path) for path in sorted((tmp_path / "out").glob("*"))]

    assert "renders each frame by itself" in render("bayer-linear", "--temporal")[0].output
    (_, alone), (result, video) = render(tmp_path / "video.l3"), render(tmp_path / "video.l3", "--temporal")
    assert [np.array_equal(*pair) for pair in zip(alone, video, strict=True)] == [True, False, True]
    assert "2.npy: shows another scene or has another size" in result.output


def test_onnx_takes_the_moved_history_as_an_input(model, tmp_path):
    onnxruntime = pytest.importorskip("onnxruntime")
    export(model, "onnx", tmp_path)
    session = onnxruntime.InferenceSession(next(tmp_path.glob("*.onnx")))
    codes = shaken_codes(model.input, SHAPE)[0]
    given = {"history": np.full((*SHAPE, 3), 0.4), "memory": np.ones((*SHAPE, 1))}
    inputs = {name: np.float32(picture) for name, picture in given.items()}
    names = [own.name for own in session.get_outputs()]
    results = session.run(None, inputs | {"mosaic": np.float32(codes)})
    expected = floats.pictures(model.graph, model.input.normalise(codes), model.noise, given)
    assert names[1:] == ["state", "next memory"]
    for result, name in zip(results, ["image", *names[1:]], strict=True):
        assert np.abs(result - expected[name]).max() < 2e-3
