"""The small pictures of a report, as data URIs, and a sheet of panels."""

import base64
import io
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from l3.io.picture_files import write_samples
from l3.models.table_model import TableModel
from l3.training.evaluation.scoring import Trial
from l3.util.arrays import Array
from l3.util.files import PathLike

FULL_SCALE_ERROR = 36  # the colour scale is a square root, so that 1, 4, 9, ... fall evenly
_CROP_PX, _WORST_PX = 112, 64
_CONTEXT_PX = 12  # the reach of the widest patch
_THUMBNAIL_PX = 224
_SHOWN_BANDS, _SHOWN_CLASSES = 6, 12
_TITLE_PX, _GAP_PX, _MAGNIFICATION = 40, 8, 4

Window = tuple[slice, slice]


def busiest(colours: Array, side: int = _CROP_PX) -> Window:
    """The part of an H×W×3 picture with the most detail, that of colour counting most."""
    roots = np.sqrt(colours.clip(0) / max(float(colours.mean()), 1e-30))
    grey = roots.mean(axis=2, keepdims=True)
    steps = np.gradient(np.dstack([grey, 3 * (roots - grey)]), axis=(0, 1))
    return _peak(np.sqrt(np.hypot(*steps)).sum(axis=2), side)


def of_scene(trial: Trial, window: Window) -> dict[str, Any]:
    """The whole ideal image, its crop, and where that lies as shares of the frame."""
    picture = trial.view(trial.capture.ideal)
    (rows, columns), (height, width) = window, picture.shape[:2]
    box = [columns.start / width, rows.start / height, columns.stop / width, rows.stop / height]
    return {"whole": _uri(picture, small=True), "crop": _uri(picture[window]), "box": box}


def of_result(trial: Trial, image: Array, errors: Array, window: Window) -> dict[str, str]:
    """A rendering's crop with its errors, and the same where it is worst."""
    worst = _peak(errors, _WORST_PX)
    shown = np.minimum(image, trial.output.white) if trial.in_colour else image
    return {
        "crop": _uri(trial.view(shown[window])),
        "errors": _uri(error_colours(errors[window]), exact=False),
        "all_errors": _uri(error_colours(errors), small=True),
        "worst": _uri(trial.view(shown[worst])),
        "worst_ideal": _uri(trial.view(trial.ideal[worst])),
    }


def error_colours(errors: Array) -> Array:
    """Errors as sRGB from 0 to 1."""
    return _colours("magma", np.sqrt(errors / FULL_SCALE_ERROR))


def of_classes(model: TableModel, codes: Array, window: Window) -> str:
    """A crop's structure classes as hues, and its level bands as their brightness."""
    from matplotlib.colors import hsv_to_rgb

    starts = [
        max(part.start - _CONTEXT_PX, 0) // period * period
        for part, period in zip(window, model.table.geometry.period, strict=True)
    ]
    pairs = list(zip(starts, window, strict=True))
    around = tuple(slice(start, part.stop + _CONTEXT_PX) for start, part in pairs)
    inside = tuple(slice(part.start - start, part.stop - start) for start, part in pairs)
    contexts, classes = np.moveaxis(model.classes(codes[around])[inside], 2, 0)
    bands = model.table.contexts.bands
    saturation = np.full(classes.shape, 0.7 * (model.table.gate.classes > 1))
    value = 0.45 + 0.55 * (contexts % bands + 1) / bands
    return _uri(hsv_to_rgb(np.dstack([(0.58 + classes * 0.618034) % 1, saturation, value])))


def of_filters(model: TableModel) -> str:
    """The filters of the middle output at one phase: level bands down, some classes across."""
    table, side = model.table, model.table.geometry.patch
    bands = np.unique(np.linspace(0, table.contexts.bands - 1, _SHOWN_BANDS).round().astype(int))
    classes = np.unique(np.linspace(0, table.gate.classes - 1, _SHOWN_CLASSES).round().astype(int))
    taps = table.filters[table.index[0][np.ix_(bands, classes)], 0, table.filters.shape[2] // 2, : side**2]
    taps = taps / np.abs(taps).max(axis=2, keepdims=True).clip(1e-12)
    colours = _colours("RdBu_r", 0.5 + 0.5 * np.sign(taps) * np.sqrt(np.abs(taps)))
    cells = np.concatenate([colours, np.ones((*taps.shape, 1))], axis=3).reshape(
        *taps.shape[:2], side, side, 4
    )
    cells = np.pad(cells, [(0, 0), (0, 0), (0, 1), (0, 1), (0, 0)])
    if len(classes) == 1:
        cells = cells.swapaxes(0, 1)
    return _uri(cells.swapaxes(1, 2).reshape(len(cells) * (side + 1), -1, 4)[:-1, :-1])


def write_panels(path: PathLike, pictures: dict[str, Array]) -> None:
    """Write sRGB pictures side by side under their titles, with the same detail of each magnified below."""
    from matplotlib import font_manager

    last = [*pictures.values()][-1]
    height, width = last.shape[:2]
    rows, columns = busiest(last**2, width // _MAGNIFICATION)
    spare = (rows.stop - rows.start) // 5
    rows = slice(rows.start + spare, rows.stop - spare)
    sheet_height = _TITLE_PX + height + _GAP_PX + _MAGNIFICATION * (rows.stop - rows.start)
    sheet = Image.new("RGB", (len(pictures) * (width + _GAP_PX) - _GAP_PX, sheet_height), "white")
    font = ImageFont.truetype(font_manager.findfont("DejaVu Sans"), _TITLE_PX // 2)
    for number, (title, picture) in enumerate(pictures.items()):
        left = number * (width + _GAP_PX)
        detail = picture[rows, columns].repeat(_MAGNIFICATION, 0).repeat(_MAGNIFICATION, 1)
        ImageDraw.Draw(sheet).text((left + width // 2, _TITLE_PX // 2), title, "black", font, anchor="mm")
        sheet.paste(_image(picture), (left, _TITLE_PX))
        sheet.paste(_image(detail), (left, _TITLE_PX + height + _GAP_PX))
    write_samples(path, np.asarray(sheet))


def _peak(values: Array, side: int) -> Window:
    """The window whose mean is greatest."""
    sides = np.minimum(values.shape, side)
    means = ndimage.uniform_filter(values.astype(np.float32), tuple(sides))
    (top, left), (rows, columns) = sides // 2, values.shape - sides + 1
    inside = means[top : top + rows, left : left + columns]
    y, x = map(int, np.unravel_index(inside.argmax(), inside.shape))
    return slice(y, y + int(sides[0])), slice(x, x + int(sides[1]))


def _colours(name: str, shares: Array) -> Array:
    from matplotlib import colormaps

    return np.asarray(colormaps[name](shares.clip(0, 1)))[..., :3]


def _image(picture: Array) -> Image.Image:
    return Image.fromarray(np.rint(picture.clip(0, 1) * 255).astype(np.uint8))


def _uri(picture: Array, *, small: bool = False, exact: bool = True) -> str:
    image = _image(picture)
    if small:
        image.thumbnail((_THUMBNAIL_PX, _THUMBNAIL_PX))
    lossless, buffer = exact and not small, io.BytesIO()
    image.save(buffer, "WEBP", lossless=lossless, quality=20 if lossless else 88, method=1)
    return "data:image/webp;base64," + base64.b64encode(buffer.getvalue()).decode()
