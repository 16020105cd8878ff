"""The convolutional networks that release 0.1 trained still render and export."""

from pathlib import Path

import numpy as np
import onnxruntime
import pytest

import l3
from l3.models.legacy import convolutional, convolutional_model


@pytest.fixture
def model(monkeypatch):
    monkeypatch.setattr(convolutional, "_has_bfloat16", lambda device: False)
    return l3.load(Path(__file__).parents[1] / "formats" / "model-1-network.l3")


@pytest.fixture
def codes(model):
    return np.random.default_rng(0).integers(model.input.black_level, model.input.white_level, (101, 131))


def test_chunks_leave_no_seams(model, codes, monkeypatch):
    whole = model.render(codes)
    monkeypatch.setattr(convolutional_model, "_TILE_SIDE", 64)
    np.testing.assert_allclose(model.render(codes), whole, atol=1e-5)


def test_onnx_agrees(model, codes, tmp_path, run):
    model.save(tmp_path / "model.l3")
    run("export", tmp_path / "model.l3", "--format", "onnx", "-o", tmp_path / "out")
    session = onnxruntime.InferenceSession(tmp_path / "out" / "table.onnx")
    np.testing.assert_allclose(
        session.run(None, {"mosaic": codes.astype("f4")})[0], model.render(codes), atol=1e-5
    )
