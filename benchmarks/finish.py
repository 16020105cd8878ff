"""What the stages of a camera cost beside a filter, as Markdown.

python benchmarks/finish.py speed [MODEL]     # beside darktable's RCD; needs $L3_DATA/raw and a quiet machine
python benchmarks/finish.py device [MODEL]    # flash, RAM and instructions; needs ARM compilers and qemu
"""

import math
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import click
import instructions
import numpy as np
from data import DATA
from peers import rcd_seconds
from speed import best_seconds

import l3
from l3 import runtime
from l3.measure.noise_level import estimate_noise
from l3.runtime import native
from l3.runtime.camera import Camera, format_for
from l3.runtime.tuning_blob import pack
from l3.specs import Levels
from l3.tuning import DAYLIGHT_K, ByLight, Look, Tuning
from l3.util.arrays import Array

SIZES = {"1080p": (1080, 1920), "24 MP": (4000, 6000)}
CALLS = {
    "the filter": "scratch_bytes render start push pull",
    "a camera": "open_tuning camera_open camera_scratch_bytes camera_meter camera_steer camera_render "
    "camera_start camera_push camera_pull",
    "a temporal camera": "history_bytes camera_follow",
}
model_argument = click.argument("name", default="bayer-linear-fast")


@click.group(help=__doc__)
def main() -> None:
    pass


def photograph() -> tuple[l3.Raw, Tuning]:
    """A real frame, and a tuning for it that turns every stage on."""
    raw = l3.read_raw(min((DATA / "raw").glob("CRW_03*.CRW")))
    raw = replace(raw, noise=estimate_noise(raw).noise)
    y, x = np.meshgrid(*[np.linspace(-1, 1, 33)] * 2)
    shading = ByLight((DAYLIGHT_K,), 1 + (x**2 + y**2) * np.reshape([0.5, 0.4, 0.38], (1, 3, 1, 1)))
    return raw, replace(Tuning.of(raw), shading=shading, look=Look(local_tone=1, sharpening=0.5))


def tiled(codes: Array, shape: tuple[int, int]) -> Array:
    codes = codes[: len(codes) // 2 * 2, : codes.shape[1] // 2 * 2]
    repeats = [math.ceil(wanted / side) for wanted, side in zip(shape, codes.shape, strict=True)]
    return np.ascontiguousarray(np.tile(codes, repeats)[: shape[0], : shape[1]])


def a_third_clipped(codes: Array, raw: l3.Raw) -> Array:
    black = raw.blacks.mean()
    gain = (raw.white_level - black) / (np.quantile(codes[::7, ::7], 2 / 3) - black)
    return np.rint(black + (codes - np.float32(black)) * gain).clip(0, raw.white_level).astype(np.uint16)


def finish(camera: Camera, codes: Array, threads: int) -> None:
    camera.meter(codes)
    camera.steer()
    camera.run(codes, threads=threads)


@main.command()
@model_argument
@click.option("--size", "sizes", type=click.Choice(list(SIZES)), multiple=True, default=list(SIZES))
@click.option("--threads", default=2, show_default=True)
@click.option("--path", type=click.Choice(list(native.PATHS)), default=runtime.paths()[0], show_default=True)
@click.option("--repeats", default=15, show_default=True)
def speed(name: str, sizes: tuple[str, ...], threads: int, path: str, repeats: int) -> None:
    """From 16-bit codes to 8-bit sRGB: by default, and with shading, tone mapping and sharpening too.

    Speeds are in MP/s. RCD's is that of darktable's demosaic module alone.
    """
    (raw, tuning), integers = photograph(), l3.load(name).widened().integers
    print("| Frame | Filter | Every stage | RCD | Default adds | Every stage adds | A third clipped adds |")
    print("|---" * 7 + "|")
    for size in sizes:
        codes = tiled(raw.codes, SIZES[size])
        format, levels = format_for(codes), Levels(round(raw.blacks.mean()), raw.white_level)
        format.path = native.PATHS[path]
        calls = {
            "plain": partial(
                runtime.render,
                integers,
                codes,
                dtype="srgb8",
                threads=threads,
                path=path,
                noise=raw.noise,
                levels=levels,
            ),
            "default": partial(finish, Camera(Tuning.of(raw), format, integers), codes, threads),
            "finished": partial(finish, Camera(tuning, format, integers), codes, threads),
            "clipped": partial(
                finish, Camera(tuning, format, integers), a_third_clipped(codes, raw), threads
            ),
        }
        # The machine's pace drifts, so shares are taken within each round.
        rounds = np.array([list(best_seconds(calls, 1).values()) for _ in range(repeats)])
        plain_s, _, finished_s, _ = rounds.min(axis=0)
        rcd_s = min(rcd_seconds(codes >> raw.white_level.bit_length() - 8, threads) for _ in range(2))
        plain, finished, rcd = (f"{codes.size / 1e6 / own_s:.0f}" for own_s in (plain_s, finished_s, rcd_s))
        ratios = np.median(rounds[:, 1:] / rounds[:, [0, 0, 2]], axis=0)
        shares = " | ".join(f"{ratio - 1:.0%}" for ratio in ratios)
        print(f"| {size} | {plain} | {finished} | {rcd} | {shares} |", flush=True)


def code_bytes(folder: Path) -> list[int]:
    """What a program for Cortex-M4 links of the library at -Os, as it calls more of it."""
    compiler, roots, sizes = [*instructions.CORTEX_M[:-2], "-mcpu=cortex-m4"], [], []
    flags = "-Os", "-ffunction-sections", "-fdata-sections"
    instructions.run(*compiler, *flags, "-c", *instructions.LIBRARY.glob("*.c"), cwd=folder)
    for calls in CALLS.values():
        roots += [f"-Wl,-u,l3_{call}" for call in calls.split()]
        link = "-Wl,--gc-sections,-e,l3_open,--unresolved-symbols=ignore-all"  # memcpy is the program's
        instructions.run(*compiler, link, *roots, *folder.glob("*.o"), "-lgcc", "-o", "sized.elf", cwd=folder)
        sizes.append(int(instructions.run("arm-none-eabi-size", "sized.elf", cwd=folder).split()[6]))
    return sizes


@main.command()
@model_argument
def device(name: str) -> None:
    """Instructions for a pixel of 8-bit sRGB, and the memory for rows of 1920 pixels."""
    (raw, tuning), integers = photograph(), l3.load(name).widened().integers
    blobs = runtime.blob_of(integers), pack(tuning, integers.input, integers.output)
    camera = Camera(tuning, native.Format(width=1920, height=1080, samples=2, path=1), integers)
    print(f"Flash: {len(blobs[0]):,} bytes of filter and {len(blobs[1]):,} of tuning")
    print(f"Scratch: {runtime.scratch_bytes(integers, 1920):,} bytes, and {camera.scratch_bytes:,} finished")
    print(f"Delay: {runtime.delay_rows(integers)} rows, and {camera.delay_rows} finished")
    with tempfile.TemporaryDirectory() as temporary:
        sizes = zip(code_bytes(folder := Path(temporary)), CALLS, strict=True)
        print("Code on Cortex-M4:", ", ".join(f"{size / 1e3:.0f} kB for {use}" for size, use in sizes))
        print("\n| Processor | Filter | Finished | Finishing adds |\n" + "|---" * 4 + "|")
        (folder / "blob.bin").write_bytes(blobs[0])
        raw.codes[800:, 700:][: instructions.ROWS, : instructions.WIDTH].tofile(folder / "codes.bin")
        for processor, path in instructions.COLUMNS[2:]:
            instructions.compile_library(processor, folder)
            counts = []
            for blob in b"", blobs[1]:
                (folder / "tuning.bin").write_bytes(blob)
                counts.append(instructions.instructions_per_pixel(processor, path, folder, "SRGB8"))
            cells = [f"{number:,.0f}" for number in counts]
            print(f"| {processor} |", " | ".join(cells), f"| {counts[1] / counts[0] - 1:.0%} |", flush=True)


if __name__ == "__main__":
    main()
