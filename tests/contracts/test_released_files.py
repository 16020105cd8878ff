"""Files that a release saved still open, and give the bits that the release gave.

`formats/bits-VERSION.npz` holds, for each file, a frame of chirps from deep shadow to clipping and the uint16
image that this version rendered from it. They are never recorded again. A sequence of frames has the
last one's image, or with ` finished` in its name the last one's 8-bit sRGB from a camera.
"""

import ctypes
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import l3
from l3.models.loading import shipped
from l3.runtime.history import History
from l3.runtime.native import PACKINGS, Format, OpenTable, Rows, library
from l3.video import VideoRenderer

FORMATS = Path(__file__).parents[1] / "formats"
BITS = {name: array for path in FORMATS.glob("bits-*.npz") for name, array in np.load(path).items()}
RECORDED = sorted({name.split("/")[0] for name in BITS})


def rendered(name):
    codes, (file, *finished) = BITS[f"{name}/codes"], name.split()
    if file.endswith(".bin"):
        return rendered_by_blob(file, codes, np.zeros_like(BITS[f"{name}/image"]))
    model = l3.load(FORMATS / file if (FORMATS / file).exists() else shipped()[Path(file).stem])
    if codes.ndim == 2:
        return model.render(codes, dtype="uint16")
    format = "rgb24" if finished else "uint16"
    video = VideoRenderer(model, codes.shape[:0:-1], pixel_format=format, finish=bool(finished))
    image = [video.render(frame)[0] for frame in codes][-1]
    return image.view("u1" if finished else "u2").reshape(*codes.shape[1:], -1)


def rendered_by_blob(file, codes, image):
    table, history = OpenTable((FORMATS / file).read_bytes()), History()
    height, width = codes.shape[-2:]
    format = Format(width=width, height=height, packing=PACKINGS["u32le"] * (codes.itemsize == 4))
    scratch = ctypes.create_string_buffer(table.scratch_bytes(format))
    for frame in codes.reshape(-1, height, width):
        if codes.ndim == 3:
            follow = partial(library().l3_follow, table.pointer, format, Rows.of(frame))
            history.follow(table, format, follow, len(scratch), 1)
        table.render(format, 0, frame, image, scratch)
    return image


def test_every_sample_file_has_recorded_bits():
    assert {path.name for path in (*FORMATS.glob("model-*"), *FORMATS.glob("blob-*"))} <= set(RECORDED)


@pytest.mark.parametrize("name", RECORDED)
def test_a_released_file_gives_the_released_bits(name, monkeypatch):
    # A convolutional network is floating point, so its last bit depends on the processor.
    monkeypatch.setattr("l3.models.legacy.convolutional._has_bfloat16", lambda device: False)
    np.testing.assert_allclose(rendered(name), BITS[f"{name}/image"], rtol=0, atol=int("network" in name))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda table: replace(table, gate=replace(table.gate, scores=-table.gate.scores)),
        lambda table: replace(table, filters=table.filters[:, ::-1]),
        lambda table: replace(table, smoothing=None),
    ],
    ids=["gate negated", "block reversed", "smoothing dropped"],
)
def test_the_recorded_frame_shows_a_fault(spoil):
    name = "model-1-smoothed.l3"
    model = l3.load(FORMATS / name)
    image = replace(model, table=spoil(model.table)).render(BITS[f"{name}/codes"], dtype="uint16")
    assert np.mean(image != BITS[f"{name}/image"]) > 0.5


@pytest.mark.parametrize("name", [name for name in RECORDED if BITS[f"{name}/codes"].ndim == 3])
def test_a_recorded_sequence_depends_on_its_earlier_frames(name, monkeypatch):
    monkeypatch.setitem(BITS, f"{name}/codes", BITS[f"{name}/codes"][2:])
    assert np.mean(rendered(name) != BITS[f"{name}/image"]) > 0.2
