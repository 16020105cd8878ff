"""The figures of temporal filters and bursts, as Markdown, through the C library and its own motion search.

python benchmarks/temporal.py clips|worst|still|speed|neon|bursts [MODEL...]
"""

import tempfile
import time
from pathlib import Path

import click
import instructions
import numpy as np
from data import DATA
from PIL import Image
from scipy import ndimage

import l3
from l3 import runtime
from l3.burst import develop_burst, merge
from l3.video import VideoRenderer

BAYER, BLACK, WHITE = l3.CFA.parse("RGGB"), 4096, 65535
MODELS = "auto", "bayer-video-fast", "bayer-video"
SHOTS = 1e-4, 1e-3, 1e-2
TILES = {"Bayer": "RGGB", "X-Trans": "xtrans-linear", "Quad Bayer": "quad-linear"}


def light_of(path):
    return 0.9 * (np.asarray(Image.open(path).convert("RGB"), np.float32) / 255) ** 2.2


def clips():
    return {
        folder.name: [*map(light_of, sorted(folder.iterdir()))]
        for folder in sorted((DATA / "video").iterdir())
    }


def shoot(pictures, shot, cfa=BAYER):
    rng, noise = np.random.default_rng(0), l3.Noise(shot, 2 * shot)
    for picture in pictures:
        levels = cfa.sample(picture)
        levels = levels + noise.deviation(levels) * rng.standard_normal(levels.shape)
        codes = np.rint(levels * (WHITE - BLACK) + BLACK).clip(0, WHITE).astype(np.uint16)
        yield l3.Raw(codes, cfa, BLACK, WHITE, noise=noise)


def rendered(name, pictures, shot):
    model = (
        l3.load(name) if name == "auto" else l3.load(name).with_noise(l3.Noise(shot, 2 * shot)).remembering()
    )
    return (model.render(raw, threads=1) for raw in shoot(pictures, shot))


def encoded(image):
    return (image[10:-10, 10:-10] / 0.9).clip(0, 1) ** (1 / 2.2)


def psnr(truth, image):
    return -10 * np.log10(np.mean((encoded(truth) - encoded(image)) ** 2))


def scores(name, pictures, shot):
    return np.array([*map(psnr, pictures, rendered(name, pictures, shot))])


def table(header, rows):
    print("|", " | ".join(header), "|\n" + "|---" * len(header) + "|")
    for row in rows:
        print("|", " | ".join(row), "|", flush=True)


def on_clips(names):
    """PSNR after gamma of frames 8 to 11; in brackets, the least gain of a clip over the first model."""
    footage, first = clips().values(), {}

    def cell(name, shot):
        own = np.array([scores(name, pictures, shot)[8:].mean() for pictures in footage])
        return f"{own.mean():.2f} ({(own - first.setdefault(shot, own)).min():+.2f})"

    table(["Model", *map(str, SHOTS)], ([name, *(cell(name, shot) for shot in SHOTS)] for name in names))


def worst(names):
    """The least gain over the first model on any frame of a first, a cut and a jump, at any noise."""
    calendar, _, tennis, walk = clips().values()
    rolled = [np.roll(picture, 70 * number, 1) for number, picture in enumerate(walk[:3])]
    cases = [calendar[0], calendar[1], tennis[0], tennis[1], *rolled]
    results = np.array([[scores(name, cases, shot) for shot in SHOTS] for name in names])
    gains = (results - results[0]).min(1)[1:]
    rows = (
        [name, *(f"{own[frames].min():+.2f}" for frames in ([0], [2, 4], [5, 6]))]
        for name, own in zip(names[1:], gains, strict=True)
    )
    table(["Model", "First frame", "After a cut", "70 pixels a frame"], rows)


def still(names):
    """A still scene at shot 1e-2: the RMS change from frame to frame after gamma, and PSNR early and late."""
    picture = clips()["walk"][0][40:168, 100:228]

    def row(name):
        count = 40 if name == "auto" else 1000
        images = [*rendered(name, [picture] * count, 1e-2)]
        flicker = np.sqrt(np.mean(np.diff([*map(encoded, images[-10:])], axis=0) ** 2))
        early, late = (
            np.mean([psnr(picture, image) for image in some]) for some in (images[30:40], images[-10:])
        )
        return name, f"{255 * flicker:.2f}", f"{early:.2f}", f"{late:.2f}"

    table(["Model", "Flicker, of 255", "Frames 30 to 39", "The last 10"], map(row, names))


def speed(names):
    """Frames a second from 1080p to 8-bit sRGB, with motion: the best of some. All take turns."""
    pictures = [np.tile(picture, (5, 6, 1))[:1080, :1920] for picture in clips()["walk"][:8]]
    frames, noise = [raw.codes for raw in shoot(pictures, 1e-3)], l3.Noise(1e-3, 2e-3)

    def seconds(video, codes):
        start = time.perf_counter()
        video.render(codes, noise=noise)
        return time.perf_counter() - start

    names = ["bayer-linear" if name == "auto" else name for name in names]
    ways = {"1 thread": (1, False), "2 threads": (2, False), "Finished, 2 threads": (2, True)}
    videos = [
        [VideoRenderer(l3.load(name), (1920, 1080), threads=count, finish=on) for count, on in ways.values()]
        for name in names
    ]
    rounds = [[[seconds(video, codes) for video in own] for own in videos] for codes in frames]
    sizes = [(own[0].history or runtime.History()).bytes / 1e6 for own in videos]
    rows = zip(names, *(1 / np.min(rounds[2:], 0)).T, sizes, strict=True)
    table(
        ["Model", *ways, "History, MB"], ([name, *(f"{cell:.1f}" for cell in cells)] for name, *cells in rows)
    )


def neon(names):
    """Instructions a pixel on a Cortex-A53, for a second frame with its motion search."""
    frames = np.array([raw.codes[:, :320] for raw in shoot(clips()["walk"][:2], 1e-3)], "<u2")
    compiler, emulator = instructions.PROCESSORS["Cortex-A53"]
    with tempfile.TemporaryDirectory() as temporary:
        instructions.compile_library("Cortex-A53", folder := Path(temporary))
        frames.tofile(folder / "codes.bin")
        (folder / "tuning.bin").touch()

        def row(name):
            (folder / "blob.bin").write_bytes(runtime.blob_of(l3.load(name).integers))
            sources = Path(instructions.__file__).with_suffix(".c"), *folder.glob("*/*.o")
            sizes = (
                "-DWHOLE_FRAMES",
                "-DWIDTH=320",
                f"-DROWS={frames.shape[1]}",
                "-DPATH=L3_NEON",
                "-DSAMPLES=0",
            )
            instructions.run(*compiler, *sizes, *sources, "-lgcc", "-o", "count.elf", cwd=folder)
            count = instructions.run(
                *emulator, "-nographic", "-icount", "shift=0", "-kernel", "count.elf", cwd=folder
            )
            return name, f"{int(count) / frames[0].size:,.0f}"

        table(["Model", "NEON"], (row("bayer-linear" if name == "auto" else name) for name in names))


def shaken(picture, rng):
    """Halved, after a shift of up to 12 pixels and a turn of up to 1°."""
    turn, centre = np.radians(rng.uniform(-1, 1)), np.array(picture.shape[:2]) / 2
    matrix = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
    offset = centre - matrix @ centre + rng.uniform(-12, 12, 2)
    planes = [
        ndimage.affine_transform(plane, matrix, offset, mode="reflect")
        for plane in np.moveaxis(picture, 2, 0)
    ]
    return halved(np.dstack(planes).clip(0))


def halved(picture):
    return picture.reshape(len(picture) // 2, 2, -1, 2, 3).mean((1, 3))


def bursts(tiles):
    """Eight frames of Kodak at shot 2e-3: the mean gain in dB over one frame, and the least."""
    auto, rng, gains = l3.load("auto"), np.random.default_rng(0), {tile: [] for tile in tiles}
    for picture in map(light_of, sorted((DATA / "photos/kodak").iterdir())):
        truth, others = halved(picture), [shaken(picture, rng) for _ in range(7)]
        for tile, own in gains.items():
            cfa = BAYER if tile == "Bayer" else l3.load(TILES[tile]).input.cfa
            handheld, tripod = ([*shoot([truth, *rest], 2e-3, cfa)] for rest in (others, [truth] * 7))
            noise, mean = tripod[0].noise, np.mean([raw.codes for raw in tripod], 0, np.float32)
            images = (
                *(
                    develop_burst(auto, frames, skip=["checks"], threads=1).image
                    for frames in (handheld, tripod)
                ),
                auto.render(l3.Raw(mean, cfa, BLACK, WHITE, noise=noise.scaled(8**-0.5)), threads=1),
                auto.render(merge(handheld, noise), threads=1),
            )
            own.append(
                [psnr(truth, image) for image in images] - psnr(truth, auto.render(tripod[0], threads=1))
            )
    rows = (
        [tile, *(f"{each.mean():.2f} ({each.min():.2f})" for each in np.transpose(own))]
        for tile, own in gains.items()
    )
    table(["Tile", "Handheld", "Tripod", "Tripod, averaged before `auto`", "Handheld, `merge`"], rows)


PARTS = {"clips": on_clips, "worst": worst, "still": still, "speed": speed, "neon": neon, "bursts": bursts}


@click.command(help=__doc__)
@click.argument("part", type=click.Choice(PARTS))
@click.argument("names", nargs=-1)
def main(part, names):
    PARTS[part](names or (TILES if part == "bursts" else MODELS))


if __name__ == "__main__":
    main()
