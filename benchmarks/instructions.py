"""What each model costs on a device, as Markdown: flash, RAM, delay, and instructions counted under qemu.

python benchmarks/instructions.py [MODEL...]    # needs ARM compilers and qemu; every shipped model
"""

import subprocess
import tempfile
from pathlib import Path

import click

import l3
from l3 import runtime
from l3.export.probe import probe_frame
from l3.models.loading import shipped

ROOT = Path(__file__).parents[1]
LIBRARY, BOARD = ROOT / "l3/runtime", ROOT / "examples/device"
WIDTH, ROWS = 768, 12  # a whole number of every shipped tile, and of the vector paths' chunks
BARE = ["-std=c99", "-O2", "-nostdlib", f"-I{LIBRARY}"]
CORTEX_M = [
    "arm-none-eabi-gcc",
    *BARE,
    "-mthumb",
    "-ffreestanding",
    "-DL3_NO_FLOAT",
    "-T",
    BOARD / "cortex_m.ld",
]
VIRT = [
    "-static",
    "-fno-pie",
    "-fno-tree-loop-distribute-patterns",
    "-fno-stack-protector",
    "-Wl,-Ttext-segment=0x40200000",
]
MPS2 = ["qemu-system-arm", "-semihosting", "-M"]
# The compiler and the emulator of each processor.
PROCESSORS = {
    "Cortex-M0": ([*CORTEX_M, "-mcpu=cortex-m0"], [*MPS2, "mps2-an385"]),
    "Cortex-M4": ([*CORTEX_M, "-mcpu=cortex-m4"], [*MPS2, "mps2-an386"]),
    "Cortex-A53": (
        ["aarch64-linux-gnu-gcc", *BARE, "-O3", *VIRT],
        ["qemu-system-aarch64", "-M", "virt", "-cpu", "cortex-a53", "-nic", "none"],
    ),
}
COLUMNS = (
    ("Cortex-M0", "PORTABLE"),
    ("Cortex-M4", "PORTABLE"),
    ("Cortex-M4", "CORTEX_M"),
    ("Cortex-A53", "NEON"),
)


def run(*command: object, cwd: Path) -> str:
    words = [str(word) for word in command]
    done = subprocess.run(
        words, cwd=cwd, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=600
    )
    if done.returncode:
        raise click.ClickException(done.stdout + done.stderr)
    return done.stdout + done.stderr


def compile_library(processor: str, folder: Path) -> None:
    (folder / processor).mkdir()
    board = [BOARD / "cortex_m.c"] if "-M" in processor else []
    run(*PROCESSORS[processor][0], "-c", *LIBRARY.glob("*.c"), *board, cwd=folder / processor)


def instructions_per_pixel(processor: str, path: str, folder: Path, samples: str = "UINT16") -> float:
    """For the folder's blob.bin and codes.bin. Rows are finished unless its tuning.bin is empty."""
    compiler, emulator = PROCESSORS[processor]
    sizes = f"-DWIDTH={WIDTH}", f"-DROWS={ROWS}", f"-DPATH=L3_{path}", f"-DSAMPLES=L3_{samples}"
    sources = Path(__file__).with_suffix(".c"), *(folder / processor).glob("*.o")
    run(*compiler, *sizes, *sources, "-lgcc", "-o", "count.elf", cwd=folder)
    return int(run(*emulator, "-nographic", "-icount", "shift=0", "-kernel", "count.elf", cwd=folder)) / (
        WIDTH * ROWS
    )


@click.command(help=__doc__)
@click.argument("names", nargs=-1)
def main(names: tuple[str, ...]) -> None:
    print(
        "| Model | Flash, kB | RAM, kB | Delay, rows | M0 | M4, portable | M4, DSP | DSP ÷ portable | NEON |"
    )
    print("|---" * 9 + "|")
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        (folder / "tuning.bin").touch()
        for processor in PROCESSORS:
            compile_library(processor, folder)
        for name in names or sorted(shipped()):
            model = l3.load(name)
            if (integers := getattr(model, "integers", None)) is None:
                continue
            (folder / "blob.bin").write_bytes(blob := runtime.blob_of(integers))
            frame = probe_frame(model.input, model.noise)[:ROWS, : WIDTH // 2]
            frame[:, [*range(WIDTH // 2)] * 2].astype("<u2", order="C").tofile(folder / "codes.bin")
            m0, portable, dsp, neon = (instructions_per_pixel(*column, folder) for column in COLUMNS)
            costs = len(blob) / 1e3, runtime.scratch_bytes(integers, 1920) / 1e3, runtime.delay_rows(integers)
            cells = [f"{number:,.0f}" for number in (*costs, m0, portable, dsp)]
            print(
                "|",
                " | ".join([Path(name).stem, *cells, f"{dsp / portable:.0%}", f"{neon:,.0f}"]),
                "|",
                flush=True,
            )


if __name__ == "__main__":
    main()
