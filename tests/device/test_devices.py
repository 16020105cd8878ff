"""The exported files under real tools: compilers, sanitizers, qemu, CMake and Icarus Verilog."""

import os
import re
import resource
import signal
import subprocess
from functools import partial

import numpy as np
import pytest
from click.testing import CliRunner
from device_tools import CASES, ROOT, TINY, call
from random_tables import SHAPES, random_codes, random_integers, random_model
from tuned_cameras import hdr_camera, small_cameras, tuned, video
from video_reference import levelled, packed, pixels

import l3
from l3 import runtime
from l3.cli import main
from l3.export import export
from l3.export.memory_files import hex_files

EXAMPLE, HARNESS = ROOT / "examples/device", ROOT / "tests/c"
LIBRARY = sorted((ROOT / "l3/runtime").glob("*.c"))
STRICT = "-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", f"-I{ROOT / 'l3/runtime'}"
SANITIZE = "-O0", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"
FUZZ_ROUNDS, CAMERA_ROUNDS = int(os.environ.get("L3_FUZZ_ROUNDS", "1500")), {"finish": 32, "history": 8}


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder, model = tmp_path_factory.mktemp("exported"), random_model(**SHAPES["rgbw"] | {"bands": 3})
    export(model, "c", folder, probe=TINY)
    return folder, model


def compiled(folder, *compiler):
    """The command that links a program with the library, for one compiler."""
    call(*compiler, *STRICT, "-c", *LIBRARY, cwd=folder)
    return *compiler, *STRICT, *folder.glob("*.o")


@pytest.fixture(scope="module")
def sanitized(tmp_path_factory):
    return compiled(tmp_path_factory.mktemp("sanitized"), "cc", *SANITIZE)


def run_cameras(link, camera_cases, folder, rounds=CAMERA_ROUNDS, *, board=EXAMPLE / "host.c", run=()):
    """The sums of the pictures of tests/c/finish.c and history.c."""
    for name, count in rounds.items():
        call(
            *link,
            camera_cases[name],
            f"-DROUNDS={count}",
            HARNESS / f"{name}.c",
            board,
            "-lgcc",
            "-o",
            folder / name,
        )
    return [int(call(*run, folder / name), 16) for name in rounds]


@pytest.fixture(scope="module")
def camera_sum(sanitized, camera_cases, tmp_path_factory):
    return run_cameras(sanitized, camera_cases, tmp_path_factory.mktemp("finish"))


def test_the_library_under_sanitizers(sanitized, cases, tmp_path):
    """Regions and streams agree with the reference, and a seeded fuzz finds nothing."""
    call(*sanitized, cases, HARNESS / "agree.c", EXAMPLE / "host.c", "-o", tmp_path / "agree")
    assert sorted(call(tmp_path / "agree").split()) == sorted(runtime.paths() * CASES)
    call(*sanitized, cases, HARNESS / "fuzz.c", "-o", tmp_path / "fuzz")
    opened, refused = map(int, re.findall(r"\d+", call(tmp_path / "fuzz", "1", str(FUZZ_ROUNDS))))
    assert min(opened, refused) > FUZZ_ROUNDS / 5


def test_damaged_tunings_and_histories_under_sanitizers(sanitized, camera_cases, tmp_path):
    assert all(
        run_cameras(
            sanitized, camera_cases, tmp_path, {"finish": FUZZ_ROUNDS // 10, "history": FUZZ_ROUNDS // 125}
        )
    )


def test_neon_is_bit_exact(cases, camera_cases, camera_sum, tmp_path):
    link = compiled(tmp_path, "aarch64-linux-gnu-gcc", "-O2", "-static")
    call(*link, cases, HARNESS / "agree.c", EXAMPLE / "host.c", "-o", tmp_path / "agree")
    assert call("qemu-aarch64", tmp_path / "agree").split() == ["portable", "neon"] * CASES
    assert run_cameras(link, camera_cases, tmp_path, run=["qemu-aarch64"]) == camera_sum


@pytest.mark.parametrize(
    ("processor", "machine", "paths"),
    [("cortex-m0", "mps2-an385", ["portable"]), ("cortex-m4", "mps2-an386", ["portable", "cortex-m"])],
)
def test_cortex_m_is_bit_exact_without_heap_floats_or_stdio(
    cases, camera_cases, camera_sum, processor, machine, paths, tmp_path
):
    bare = "-Os", f"-mcpu={processor}", "-mthumb", "-ffreestanding", "-nostdlib", "-DL3_NO_FLOAT"
    link, start = (
        (*compiled(tmp_path, "arm-none-eabi-gcc", *bare), "-T", EXAMPLE / "cortex_m.ld"),
        EXAMPLE / "cortex_m.c",
    )
    call(*link, cases, HARNESS / "agree.c", start, "-lgcc", "-o", firmware := tmp_path / "agree.elf")
    assert not re.search(r"alloc|sbrk|printf|__aeabi_([fd]|u?[il]2[fd])", call("arm-none-eabi-nm", firmware))
    board = "qemu-system-arm", "-M", machine, "-nographic", "-semihosting", "-kernel"
    assert call(*board, firmware).split() == paths * CASES
    assert run_cameras(link, camera_cases, tmp_path, board=start, run=board) == camera_sum


@pytest.fixture(scope="module")
def built(exported):
    assert "warning" not in call("make", "CFLAGS=-std=c99 -O0 -Wall -Wextra", cwd=exported[0])
    return exported


def test_the_program_filters_packed_frames_in_a_pipe(built, tmp_path):
    folder, model = built
    frames = np.random.default_rng(0).integers(0, 1024, (2, 9, 37))
    gains = np.array([[1.5, 1], [0.75, 2]])
    flags = "--size 37x9 --packing mipi10 --stride 64 --origin 1,1 --pixel-format nv12 --yuv bt601-full"
    command = [
        folder / "render",
        *flags.split(),
        "--gains",
        "1.5,1,0.75,2",
        "--white",
        "1023",
        "--black",
        "16",
    ]
    data = b"".join(np.pad(packed(codes, "mipi10"), [(0, 0), (0, 14)]).tobytes() for codes in frames)
    moved = (levelled(codes, model.input, 16, 1023, gains * 65536, (1, 1)) for codes in frames)
    images = [
        pixels(model.integers.render(codes, origin=(1, 1), dtype="srgb8"), "nv12", "bt601-full")
        for codes in moved
    ]
    done = subprocess.run([*command, "-", "-"], input=data, capture_output=True, check=True)
    assert done.stdout == b"".join(images)
    done = subprocess.run([*command, "-", "-"], input=data[:-1], capture_output=True)
    assert (done.returncode, done.stdout) == (2, images[0]) and b"cut short" in done.stderr

    (path := tmp_path / "in.raw").write_bytes(data)
    for extra, message in [
        ([], "other bits"),
        (["--white", "9", "--black", "9"], "out of range"),
        (["--white", "1023", "--gains", "2,1"], "one for each channel"),
        (["--white", "1023", "--stride", "8"], "stride"),
        (["--size", "37"], "two whole numbers"),
        (["--yuv", "pal"], "no such choice"),
    ]:
        assert message in call(folder / "render", *flags.split(), *extra, path, tmp_path / "out", status=2)
    assert not (tmp_path / "out").exists()


MANUAL = (
    "--gain 3 --exposure -0.3 --gains 1.7,1,1.2 --saturation 1.2 --sharpen 2 --local-tone 0.3 --skip curve"
)


@pytest.mark.parametrize(
    ("camera", "flags"),
    [
        (hdr_camera, "--finish"),
        (hdr_camera, "--finish --pixel-format nv12 --sensor-gain 4 --kelvin 3500 --denoise 2 --skip shading"),
        (hdr_camera, f"--finish {MANUAL} --noise 1e-5,2e-5 --pixel-format uint16"),
        (hdr_camera, "--pixel-format rgb24 --gains 2,1,1.5"),
        (lambda: l3.load("bayer"), "--finish --tone-map --bits 13 --black 100"),
        (lambda: l3.load("rgbw"), "--finish --gains 1.2,1,0.9 --black 64 --white 4095"),
        (lambda: l3.load("rgbw"), "--pixel-format rgb24 --gains 1.2,1,0.9 --black 64 --white 4095"),
        (lambda: tuned(l3.load("bayer"), bits=13), "--finish --pixel-format yuyv422 --yuv bt601-full"),
        (lambda: small_cameras()[3], "--finish --night on --gain 32 --infrared ir"),
    ],
)
def test_the_program_gives_the_bytes_of_l3_render(built, camera, flags, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (model := camera()).save("model.l3")
    export(model, "bin", ".", probe=TINY)
    words, data, planes = ["--size", "150x72", *flags.split()], video().tobytes(), []
    wanted = CliRunner().invoke(main, ["render", "model.l3", "-", *words, "-o", "-"], input=data)
    assert wanted.exit_code == 0, wanted.stderr
    planes += [path.read_bytes() for path in tmp_path.glob("ir")]
    done = subprocess.run(
        [built[0] / "render", *words, "-", "-", "table.bin"], input=data, capture_output=True
    )
    assert (done.stderr, done.stdout) == (b"", wanted.stdout_bytes) and len(set(done.stdout)) > 50
    assert planes == [path.read_bytes() for path in tmp_path.glob("ir")]


def test_the_program_refuses_what_cannot_be_finished(built, tmp_path):
    video().tofile(frames := tmp_path / "in.raw")
    for name, model in (
        ("srgb", l3.load("bayer-srgb-fast")),
        ("a", random_model()),
        ("b", random_model(patch=4)),
    ):
        export(model, "bin", tmp_path, name=name, probe=TINY)
    (tmp_path / "b.tuning").write_bytes((tmp_path / "a.tuning").read_bytes())
    for name, flags, message in [
        ("srgb", "--finish", "linear colours"),
        ("b", "", "another table"),
        ("a", "--sharpen 1", "Give --finish"),
        ("a", "--finish --sharpen 5", "not possible"),
        ("a", "--finish --denoise 2", "neural"),
        ("a", f"--finish --infrared {tmp_path / 'ir'}", "named IR"),
    ]:
        paths = frames, tmp_path / "out", tmp_path / f"{name}.bin"
        assert message in call(built[0] / "render", "--size", "150x72", *flags.split(), *paths, status=2)
    assert not (tmp_path / "out").exists()


def test_the_program_keeps_whole_frames_on_a_full_disk_and_at_a_signal(built, tmp_path):
    video(240, 300).tofile(frames := tmp_path / "in.raw")
    command, frame_bytes = [built[0] / "render", "--size", "300x240", "--finish", frames], 300 * 240 * 3
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (2 * frame_bytes + 999,) * 2)
    done = subprocess.run([*command, tmp_path / "out"], preexec_fn=limit, capture_output=True)
    assert (done.returncode, (tmp_path / "out").stat().st_size) == (2, 2 * frame_bytes)
    with subprocess.Popen([*command, "-"], stdout=subprocess.PIPE) as running:
        start = running.stdout.read(1)  # a frame is larger than the pipe, so it is now being written
        running.terminate()
        assert len(start + running.stdout.read()) == frame_bytes
    assert running.returncode == -signal.SIGTERM


def test_the_project_builds_for_windows(exported, tmp_path):
    call("x86_64-w64-mingw32-gcc", "--version")
    cross = "-DCMAKE_SYSTEM_NAME=Windows", "-DCMAKE_C_COMPILER=x86_64-w64-mingw32-gcc"
    flags = "-DCMAKE_BUILD_TYPE=Debug", "-DCMAKE_C_FLAGS=-Wall -Wextra -Werror"
    call("cmake", "-S", exported[0], "-B", tmp_path, *cross, *flags)
    call("cmake", "--build", tmp_path)
    assert (tmp_path / "render.exe").read_bytes().startswith(b"MZ")


def test_the_library_is_valid_in_the_dialect_of_msvc(exported, tmp_path):
    """MSVC's default has no `restrict`, arrays of variable length, or attributes and built-ins of GCC."""
    (tmp_path / "string.h").write_text(
        """#include <stddef.h>
        void *memcpy(void *, const void *, size_t), *memmove(void *, const void *, size_t);
        void *memset(void *, int, size_t);"""
    )
    msvc = "clang", "--target=x86_64-pc-windows-msvc", "-ffreestanding", f"-I{tmp_path}"
    sources = *exported[0].glob("l3_*.c"), exported[0] / "table.c"
    call(*msvc, "-std=c99", "-Wall", "-Wvla", "-Wpointer-arith", "-Werror", "-fsyntax-only", *sources)
    assert not re.search(
        r"__attribute__|__builtin|__asm|_Pragma|#pragma GCC|\brestrict\b",
        own_lines(call(*msvc, "-E", *sources)),
    )


def own_lines(preprocessed):
    """Without the compiler's own headers."""
    parts = re.split(r'(?m)^# ?(?:line )?\d+ "(.*)".*$', preprocessed)
    return "".join(text for file, text in zip(parts[1::2], parts[2::2], strict=True) if "clang" not in file)


def test_make_builds_a_program_that_gives_the_same_bits(built, tmp_path):
    folder, model = built
    codes, out = random_codes(model.input, 33, 271).clip(0, 4095), tmp_path / "out.bin"
    (frame := tmp_path / "in.pgm").write_bytes(
        b"P5 # a comment\n271 33\n4095\n" + codes.astype(">u2").tobytes()
    )
    call(folder / "render", frame, out)
    assert out.read_bytes() == model.render(codes, dtype="uint16").astype("<u2").tobytes()
    call(folder / "render", frame, tmp_path / "out.ppm")
    picture = runtime.render(model.integers, codes, dtype="srgb8").tobytes()
    assert (tmp_path / "out.ppm").read_bytes() == b"P6\n271 33\n255\n" + picture

    # Another table, for 8-bit codes, without a rebuild.
    export(other := random_model(bits=8), "bin", tmp_path, probe=TINY)
    assert "more bits" in call(folder / "render", frame, out, tmp_path / "table.bin", status=2)
    frame.write_bytes(b"P5\n271 33\n255\n" + (small := (codes >> 4).astype(np.uint8)).tobytes())
    call(folder / "render", frame, out, tmp_path / "table.bin")
    assert out.read_bytes() == other.render(small, dtype="uint16").astype("<u2").tobytes()

    for content, message in [
        (b"P5\n9 9\n255\nabc", "cut short"),
        (b"P5\n99999999999 9\n255\n", "damaged header"),
        (b"P5\n1 1\n255\na", "under one tile"),
        (b"P6", "not a binary PGM"),
    ]:
        frame.write_bytes(content)
        assert message in call(folder / "render", frame, out, status=2)
    assert "not an L3 table" in call(folder / "render", frame, out, folder / "l3.h", status=2)
    assert "looks like an input" in call(folder / "render", frame, frame, status=2)


@pytest.mark.parametrize(("target", "tool"), [("host", "cc"), ("cortex-m", "arm-none-eabi-gcc")])
def test_the_example_runs(exported, target, tool):
    folder, model = exported
    call(tool, "--version")
    call("cc" if target == "host" else "qemu-system-arm", "--version")
    y, x = np.ogrid[:48, :320]
    codes = model.input.black_level + (model.input.span * x // 320 >> (x // 16 + y // 16) % 2)
    total = model.integers.render(codes, dtype="srgb8").sum()
    text = call("make", target, f"EXPORT={folder}", "CFLAGS=-DL3_PORTABLE_ONLY -O0", cwd=EXAMPLE)
    assert f"sum of samples: {total:08}" in text and "warning" not in text


def test_the_finished_example_follows_the_light(built, tmp_path):
    export(l3.load("bayer"), "c", tmp_path, probe=TINY)
    sources = EXAMPLE / "finished.c", EXAMPLE / "host.c", tmp_path / "table.c", built[0] / "libl3.a"
    call("cc", *STRICT, f"-I{tmp_path}", *sources, "-o", tmp_path / "finished")
    text = call(tmp_path / "finished")
    times, means = np.array(re.findall(r"us: (\d+) +mean sample: (\d+)", text), int).T
    assert times[14] / times[29] == pytest.approx(16, rel=0.1)
    assert means[29] == pytest.approx(means[14], abs=3) and means[15] > means[14] + 50


def test_cmake_links_two_tables_into_a_cpp_program(tmp_path):
    for name, patch in (("day", 4), ("night", 6)):
        export(random_model(patch=patch), "c", tmp_path / name, name=name, probe=TINY)
    (tmp_path / "CMakeLists.txt").write_text(
        """cmake_minimum_required(VERSION 3.13)
        project(two C CXX)
        add_subdirectory(day)
        add_subdirectory(night)
        add_executable(two two.cpp)
        target_link_libraries(two l3_day l3_night)"""
    )
    (tmp_path / "two.cpp").write_text(
        """#include "l3.h"
        #include "day.h"
        #include "night.h"
        int main() {
            l3_table day, night;
            if (l3_open(&day, day_blob, sizeof day_blob)) return 1;
            if (l3_open(&night, night_blob, sizeof night_blob)) return 1;
            return 10 * day.info.patch + night.info.patch;
        }"""
    )
    call("c++", "--version")
    call("cmake", "-S", tmp_path, "-B", tmp_path / "build", "-DCMAKE_C_FLAGS=-DL3_PORTABLE_ONLY")
    call("cmake", "--build", tmp_path / "build")
    call(tmp_path / "build/two", status=46)


@pytest.mark.parametrize(
    ("shape", "bits"),
    [("per-pixel", 10), ("x-trans", 8), ("signed", 16), ("global", 13), ("quad", 16), ("rgbw+smoothing", 12)],
)
def test_verilog_loads_the_memories_and_reproduces_the_test_frame(shape, bits, tmp_path):
    for name, content in hex_files(random_integers(**SHAPES[shape], weight_bits=bits), "lut").items():
        (tmp_path / name).write_bytes(content)
    assert not call("iverilog", "-o", "test", "lut_test.v", cwd=tmp_path)
    assert re.fullmatch(r"0 of \d{3,} samples differ\n", call("vvp", "test", cwd=tmp_path))
    if shape == "global":  # the check can fail
        biases = tmp_path / "lut_biases.hex"
        biases.write_text(re.sub(r"(?m)^\w+$", "00000000", biases.read_text()))
        assert not call("vvp", "test", cwd=tmp_path).startswith("0 of")
