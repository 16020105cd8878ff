"""Draws the manual's pictures from the built-in scenes, by running the commands of the three guides.

    python docs/pictures.py FOLDER [PICTURE...]

FOLDER keeps what the commands write, and a command whose output is there is not run again. The report's
picture needs Chromium. Each of the studies' plots is the `scores.png` of its command in design.md.
"""

import re
import shlex
import subprocess
import sys
from collections.abc import Callable
from contextlib import chdir
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch, Rectangle
from PIL import Image

import l3
from l3.cli import main as command
from l3.simulation import Setup, load_camera, load_scene
from l3.training.evaluation import Trial, basic
from l3.training.evaluation.report.thumbnails import write_panels
from l3.video import VideoRenderer

DOCS = Path(__file__).resolve().parent
INKS = {"R": "#e0524d", "G": "#4cab5c", "B": "#4f7fe0", "C": "#4cc9d6", "M": "#d65cc4", "Y": "#eed644"}
INKS |= {"W": "#d8d8d8", "IR": "#6b4a4a"}
BLUE, GREEN, GREY = "#dbe7fb", "#dcf0dc", "#eeeeee"


def follow(page: str, *outputs: str) -> None:
    """Save a page's camera file, and run its commands that write these outputs."""
    text = (DOCS / page).read_text(encoding="utf-8").replace("\\\n", "")
    for block, name in re.findall(r"```toml\n(# (\S+).*?)```", text, re.DOTALL):
        Path(name).write_text(block, encoding="utf-8")
    for output in outputs:
        if not Path(output).exists():
            line = re.findall(rf"^l3 (.* -o {re.escape(output)})(?: +#.*)?$", text, re.MULTILINE)[0]
            command(shlex.split(line), standalone_mode=False)


def read(path: str) -> np.ndarray:
    return np.asarray(Image.open(path).convert("RGB")) / 255


def grey(raw: l3.Raw) -> np.ndarray:
    levels = raw.linear().clip(0)
    return np.dstack([(levels / np.percentile(levels, 99)).clip(max=1) ** 0.45] * 3)


def panels(pictures: dict[str, np.ndarray]) -> Image.Image:
    write_panels("panels.png", pictures)
    return Image.open("panels.png")


def drawn(figure: Figure) -> Image.Image:
    figure.savefig("figure.png", dpi=110, bbox_inches="tight")
    return Image.open("figure.png")


def canvas(width: float, height: float) -> tuple[Figure, Axes]:
    """Axes without a frame, in units of a quarter of an inch from the top left."""
    figure = plt.figure(figsize=(width / 4, height / 4))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(height, 0))
    axes.axis("off")
    return figure, axes


def arrow(axes: Axes, start: tuple[float, float], end: tuple[float, float]) -> None:
    axes.annotate("", end, start, arrowprops={"arrowstyle": "-|>", "color": "#444", "lw": 1.3})


def camera() -> Image.Image:
    follow("../README.md", "camera.l3", "frame.pgm")
    model = l3.load("camera.l3")
    raw = l3.read_raw("frame.pgm", defaults=model.defaults)
    pictures = {"The mosaic": grey(raw)}
    for title, finish in ("The filter alone", False), ("With --finish", True):
        video = VideoRenderer(model, raw.codes.shape[::-1], finish=finish)
        image, _ = video.render(raw.codes.astype("<u2").tobytes())
        pictures[title] = image.reshape(*raw.codes.shape, 3) / 255
    return panels(pictures)


def demo() -> Image.Image:
    setup = Setup("rgbw")
    capture = setup.capture(load_scene("still-life"), 20)
    images = {
        "Bilinear interpolation": basic(setup).render(capture.raw.codes),
        "Learned table": l3.load("rgbw").render(capture.raw.codes),
        "Ideal": capture.ideal,
    }
    return panels({title: Trial(capture).view(image) for title, image in images.items()})


def tiles() -> Image.Image:
    names = "bayer", "rgbw", "ryyb", "quad-bayer", "kodak-rgbw", "rgb-ir", "x-trans", "six-band"
    figure, axes = canvas(len(names) * 5.4, 6)
    for number, name in enumerate(names):
        cfa, left, step = load_camera(name).cfa, 0.3 + number * 5.4, 0.8
        for (y, x), index in np.ndenumerate(cfa.indices(6, 6)):
            channel, inside = cfa.channels[index], y < cfa.shape[0] and x < cfa.shape[1]
            corner = left + x * step, 1 + y * step
            axes.add_patch(
                Rectangle(corner, step, step, fc=INKS[channel], ec="w", alpha=1 if inside else 0.3)
            )
            if inside:
                ink = "w" if channel == "IR" else "k"
                axes.text(*np.add(corner, step / 2), channel, ha="center", va="center", size=7.5, c=ink)
        axes.text(left + 3 * step, 0.6, name, ha="center", family="monospace")
    return drawn(figure)


def method() -> Image.Image:
    figure, axes = canvas(42, 16.5)
    boxes = [
        (0, 3, "Spectral\nscenes", GREY),
        (1, 1.2, "Lens, filters\nand noise", BLUE),
        (2, 1.2, "Noisy mosaic", GREY),
        (1, 4.8, "Target curves,\nsuch as XYZ", BLUE),
        (2, 4.8, "Ideal image", GREY),
        (3, 3, "Fit filters that\nturn one into\nthe other", BLUE),
        (4, 3, "Model", GREEN),
        (0, 13, "Patch of\nraw codes", GREY),
        (1, 13, "Choose or mix\na filter for it", GREEN),
        (2, 13, "Weighted sum\nof the codes", GREEN),
        (3, 13, "Smooth up\nto edges", GREEN),
        (4, 13, "Colour pixels", GREY),
    ]
    for column, top, words, colour in boxes:
        left = 0.5 + 8.6 * column
        axes.add_patch(FancyBboxPatch((left, top + 0.3), 6.4, 2.4, "round,pad=0.2", fc=colour, ec="#666"))
        axes.text(left + 3.2, top + 1.5, words, ha="center", va="center", size=11)
    for link in (0, 1), (0, 3), (1, 2), (3, 4), (2, 5), (4, 5), (5, 6), (7, 8), (8, 9), (9, 10), (10, 11):
        (column, top, *_), (next_column, next_top, *_) = (boxes[end] for end in link)
        arrow(axes, (7.1 + 8.6 * column, top + 1.5), (0.3 + 8.6 * next_column, next_top + 1.5))
    axes.plot([38.1, 38.1, 12.3], [5.95, 10.2, 10.2], c="#444", lw=1.3)
    for x in 12.3, 20.9, 29.5:
        arrow(axes, (x, 10.1), (x, 13.1))
    axes.text(0.3, 1.2, "Training, once", size=12, weight="bold")
    axes.text(0.3, 12.2, "Rendering, for each patch", size=12, weight="bold")
    return drawn(figure)


def filters() -> Image.Image:
    photographs, sensor = l3.load("bayer-srgb-fast").table, l3.load("rgbw").table
    classes = photographs.filters[photographs.index[0, 0], 0, 1]  # green, at the block's red pixel
    chosen = [int(np.abs(classes - classes.mean(axis=0)).sum(axis=1).argmin())]
    while len(chosen) < 6:  # each next class is the least like those so far
        chosen.append(int(np.abs(classes[:, None] - classes[chosen]).sum(axis=2).min(axis=1).argmax()))
    bands = np.linspace(1, sensor.contexts.bands - 2, 6).round().astype(int)
    rows = {
        "Six classes of the Bayer table: green at a red pixel": classes[chosen],
        "The RGBW table from dark to bright, averaged over its classes: luminance at a red pixel": (
            sensor.filters[sensor.index[0, bands], 0, 1].mean(axis=1)
        ),
    }
    figure = plt.figure(figsize=(9, 3.7), layout="constrained")
    for part, (title, row) in zip(figure.subfigures(2), rows.items(), strict=True):
        part.suptitle(title, size=11)
        for axes, taps in zip(part.subplots(1, 6), row, strict=True):
            weights = taps[:36].reshape(6, 6) / np.abs(taps).max()
            axes.imshow(weights, cmap="RdBu_r", vmin=-1, vmax=1)
            axes.add_patch(Rectangle((1.5, 1.5), 1, 1, fill=False, ec="k", lw=2))
            axes.set(xticks=[], yticks=[])
    return drawn(figure)


def line_buffer() -> Image.Image:
    figure, axes = canvas(38, 13)
    cfa = l3.CFA.parse("RGGB")
    for (y, x), index in np.ndenumerate(cfa.indices(12, 20, (1, 0))):
        strength = 1 if 3 <= y < 9 else 0.15
        axes.add_patch(
            Rectangle((x + 0.5, y + 0.5), 1, 1, fc=INKS[cfa.channels[index]], ec="w", alpha=strength)
        )
    axes.add_patch(Rectangle((6.5, 3.5), 6, 6, fill=False, ec="k", lw=2.5))
    axes.add_patch(Rectangle((8.5, 5.5), 2, 2, fc="w", ec="k", lw=2))
    axes.annotate("", (15.5, 6.5), (12.6, 6.5), arrowprops={"arrowstyle": "-|>", "color": "k", "lw": 2.5})
    for y, words in (
        (2, "Rows that are no longer needed"),
        (4.2, "The line buffer: as many rows as a patch"),
        (6.5, "A patch slides along and yields 2×2 pixels.\nl3_pull gives these two rows"),
        (9, "l3_push has just added this row"),
        (11, "Rows that the sensor has yet to send"),
    ):
        axes.text(22.3, y, words, va="center", size=11)
        arrow(axes, (22.1, y), (20.6, y))
    return drawn(figure)


def render() -> Image.Image:
    follow("own-sensor.md", "photo.dng", "photo.png", "grainy.png")
    mosaic = grey(l3.read_raw("photo.dng"))
    return panels(
        {"The raw frame": mosaic, "With --denoise 0": read("grainy.png"), "l3 render": read("photo.png")}
    )


def own_sensor_chart() -> Image.Image:
    follow("own-sensor.md", "day.pgm", "filter.l3", "lamp.pgm", "dark.pgm", "mine.l3")
    follow("own-sensor.md", "scene.pgm", "night.pgm", "scene.png", "night.png")
    found = Image.open("mine-tuning.png").convert("RGB")
    found = np.asarray(found.resize((1024, round(found.height * 1024 / found.width)), Image.LANCZOS)) / 255
    return Image.fromarray(
        np.uint8(np.vstack([found, np.hstack([read("scene.png"), read("night.png")])]) * 255)
    )


def new_sensor_scores() -> Image.Image:
    follow("new-sensor.md", "found", "report")
    return Image.open("report/scores.png")


def report() -> Image.Image:
    follow("new-sensor.md", "found", "report")
    browser = ["chromium", "--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=1200,1420"]
    page = Path("report/report.html").resolve().as_uri()
    subprocess.run([*browser, "--screenshot=report.png", page], check=True, capture_output=True)
    return Image.open("report.png")


def data_sheet() -> Image.Image:
    command(["info", "automotive-hdr", "-o", "sheet"], standalone_mode=False)
    return Image.open("sheet/data-sheet.png")


PICTURES: dict[str, Callable[[], Image.Image]] = {
    "demo.jpg": demo,
    "tiles.png": tiles,
    "camera.jpg": camera,
    "method.png": method,
    "filters.png": filters,
    "line-buffer.png": line_buffer,
    "render.jpg": render,
    "own-sensor-chart.jpg": own_sensor_chart,
    "new-sensor-scores.png": new_sensor_scores,
    "report.jpg": report,
    "data-sheet.png": data_sheet,
}


def main(folder: str, *names: str) -> None:
    Path(folder).mkdir(parents=True, exist_ok=True)
    with chdir(folder):
        for name in names or PICTURES:
            picture = PICTURES[name]().convert("RGB")
            picture.thumbnail((1200, 1600), Image.LANCZOS)
            if name.endswith(".png"):
                picture = picture.quantize(128, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
            picture.save(DOCS / "images" / name, optimize=True, quality=78)
            print(f"Wrote {name}")


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
