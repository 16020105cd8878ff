"""Sheets of default pictures: l3 render's beside darktable's and LibRaw's, whole and zoomed in.

python benchmarks/sheet.py OUT [--files FOLDER] [--only NAME...]

It shows the sample raw files, or those of FOLDER, in which `options.txt` may give each a line of its name and
its flags. A file that a peer cannot read goes to it as a DNG. The peers' pictures are kept in OUT.
"""

import argparse
import hashlib
import shlex
import subprocess
from pathlib import Path

import numpy as np
import rawpy
from click.testing import CliRunner
from data import DATA
from PIL import Image, ImageDraw

import l3
from l3.cli import main as l3_command
from l3.commands.render import command as render_command
from l3.io.raw_files import list_raws
from l3.util.notes import collected

BARE = "--white-balance grey-world --cfa"
SAMPLES = {
    **dict.fromkeys(("CRW_0304.CRW", "CRW_0305.CRW", "CRW_0313.CRW", "RAW_CANON_G1.CRW"), ""),
    **dict.fromkeys(("colorchart.dng", "raspberrypi.dng", "DC0008L.KDC", "P003911.KDC"), ""),
    "burst/0.png": "--cfa GRBG --bits 10 --white-balance 2.37,1,1.29",
    "bracket/01ms.png": f"{BARE} RGGB --bits 12",
    "bracket/32ms.png": f"{BARE} RGGB --bits 12",
    "automotive-companded.png": f"{BARE} GRBG --companding 1023:1023,4095:2559,32767:3455,65535:3967",
    "fruits_IMX250MZR.png": "--cfa W",
    "headerless/test.RAW": f"{BARE} RGGB --size 1920x1080 --bits 10",
    "headerless/DSC_1339_768x512_rggb.raw": f"{BARE} RGGB --size 768x512 --black 600 --white 15520",
    "headerless/test00000.raw": f"{BARE} BGGR --size 1920x1080 --packing mipi10 --black 48",
}
PEERS_READ = ".dng", ".crw", ".kdc", ".nef", ".cr2", ".cr3", ".arw", ".raf"
CELL, ZOOM, LABEL_PX, ROWS = (288, 192), 3, 14, 8


def for_peers(path: Path, flags: list[str], folder: Path) -> Path:
    if path.suffix.lower() in PEERS_READ:
        return path
    given = render_command.make_context("render", [str(path), "-o", "-", *flags]).params
    options = {
        name.removeprefix("overrides_"): value
        for name, value in given.items()
        if name.startswith("overrides_") and value is not None
    }
    with collected():
        l3.write_raw(folder / "frame.dng", l3.read_raw(path, **options))
    return folder / "frame.dng"


def peers(path: Path, flags: list[str], out: Path) -> list[Path]:
    """darktable's picture and LibRaw's. One that is missing was refused."""
    folder = out / "peers" / hashlib.sha256(path.read_bytes() + str(flags).encode()).hexdigest()[:16]
    pictures = [folder / "darktable.png", folder / "libraw.png"]
    if not (done := folder / "done").exists():
        folder.mkdir(parents=True, exist_ok=True)
        source = for_peers(path, flags, folder)
        settings = "--library", ":memory:", "--configdir", out / "config", "--cachedir", out / "cache"
        subprocess.run(["darktable-cli", source, pictures[0], "--core", *settings], capture_output=True)
        try:
            with rawpy.imread(str(source)) as file:
                Image.fromarray(file.postprocess(use_camera_wb=True).squeeze()).save(pictures[1])
        except rawpy.LibRawError:
            pass
        done.touch()
    return pictures


def row(path: Path, flags: list[str], out: Path) -> Image.Image:
    """Three whole pictures, and then the busiest part of each, enlarged."""
    (ours := out / f"{path.name}.png").unlink(missing_ok=True)
    result = CliRunner().invoke(l3_command, ["render", str(path), "-o", str(ours), *flags])
    print(f"{path.name}: status {result.exit_code}", result.stderr.replace(f"{path}: ", ""), sep="\n", end="")
    (width, height), place = CELL, None
    strip = Image.new("RGB", (6 * (width + 2), height + LABEL_PX), (70, 70, 70))
    names = path.name, "darktable", "LibRaw"
    for column, (name, file) in enumerate(zip(names, [ours, *peers(path, flags, out)], strict=True)):
        ImageDraw.Draw(strip).text((column * (width + 2), 1), name + " (refused)" * (not file.exists()))
        if file.exists():
            picture = Image.open(file).convert("RGB")
            place = place or busiest(picture)
            left, top = (
                round(share * (size - side / ZOOM))
                for share, size, side in zip(place, picture.size, CELL, strict=True)
            )
            part = picture.crop((left, top, left + width // ZOOM, top + height // ZOOM))
            strip.paste(part.resize(CELL, Image.Resampling.NEAREST), ((column + 3) * (width + 2), LABEL_PX))
            picture.thumbnail(CELL)
            strip.paste(picture, (column * (width + 2), LABEL_PX))
    return strip


def busiest(picture: Image.Image) -> tuple[float, float]:
    """Across and down, from 0 to 1, the enlarged part that has the most detail."""
    grey = np.asarray(picture.convert("L").reduce(2), float)
    detail = np.hypot(np.diff(grey, axis=0)[:, 1:], np.diff(grey, axis=1)[1:])
    width, height = (
        min(side // ZOOM // 2, most) for side, most in zip(CELL, detail.shape[::-1], strict=True)
    )
    parts = np.lib.stride_tricks.sliding_window_view(detail, (height, width))[::8, ::8].sum(axis=(2, 3))
    down, across = np.divmod(parts.argmax(), parts.shape[1])
    return across / max(parts.shape[1] - 1, 1), down / max(len(parts) - 1, 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("out", type=Path)
    parser.add_argument("--files", type=Path, metavar="FOLDER")
    parser.add_argument("--only", nargs="+", default=[""], metavar="NAME", help="parts of files' names")
    given = parser.parse_args()
    files = {DATA / "raw" / name: flags for name, flags in SAMPLES.items()}
    if given.files:
        listed = given.files / "options.txt"
        flags = (
            dict(line.partition(" ")[::2] for line in listed.read_text().splitlines())
            if listed.exists()
            else {}
        )
        files = {path: flags.get(path.name, "") for path in list_raws(given.files)}
    given.out.mkdir(parents=True, exist_ok=True)
    chosen = [path for path in files if any(part in path.name for part in given.only)]
    for start in range(0, len(chosen), ROWS):
        rows = [row(path, shlex.split(files[path]), given.out) for path in chosen[start : start + ROWS]]
        Image.fromarray(np.vstack(rows)).save(given.out / f"sheet-{start // ROWS + 1}.png")


if __name__ == "__main__":
    main()
