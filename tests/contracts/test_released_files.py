"""Files that a release saved still open, and give the bits that the release gave.

`formats/bits-VERSION.npz` holds, for each file, a frame of chirps from deep shadow to clipping and the uint16
image that this version rendered from it. They are never recorded again.
"""

import ctypes
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import l3
from l3.models.loading import shipped
from l3.runtime.native import PACKINGS, Format, OpenTable

FORMATS = Path(__file__).parents[1] / "formats"
BITS = {name: array for path in FORMATS.glob("bits-*.npz") for name, array in np.load(path).items()}
RECORDED = sorted({name.split("/")[0] for name in BITS})


def rendered(name):
    codes = BITS[f"{name}/codes"]
    if name.endswith(".l3"):
        model = l3.load(FORMATS / name if (FORMATS / name).exists() else shipped()[Path(name).stem])
        return model.render(codes, dtype="uint16")
    table, image = OpenTable((FORMATS / name).read_bytes()), np.zeros_like(BITS[f"{name}/image"])
    format = Format(
        width=codes.shape[1], height=codes.shape[0], packing=PACKINGS["u32le"] * (codes.itemsize == 4)
    )
    table.render(format, 0, codes, image, ctypes.create_string_buffer(table.scratch_bytes(format)))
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
