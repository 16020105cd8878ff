"""Neural filters in integers: the C paths, the NumPy reference, the floats and ONNX all agree."""

from dataclasses import replace
from functools import cache

import numpy as np
import onnx
import onnxruntime
import pytest
from hypothesis import given
from hypothesis import strategies as st
from random_filters import FILTERS, random_filter
from random_tables import random_codes

import l3
from l3 import L3Error, runtime
from l3.backends import floats as float_backend
from l3.backends.floats import Floats
from l3.backends.integers import UNITS, Integers
from l3.backends.onnx_filter import Onnx, to_onnx
from l3.backends.program import CODES
from l3.export import export
from l3.graph.operations import OPERATIONS
from l3.models import file_format
from l3.specs import Noise


@cache
def model_of(name):
    return random_filter(**FILTERS[name])


@pytest.mark.parametrize("name", FILTERS)
def test_every_path_gives_the_bits_of_the_reference(name):
    integers = model_of(name).integers
    codes = random_codes(integers.input, 15, 403)
    for dtype, origin in [("uint16", (0, 0)), ("float32", (1, 5)), ("srgb8", (-2, 3))]:
        wanted = integers.render(codes, dtype=dtype, origin=origin)
        for path in runtime.paths():
            image = runtime.render(integers, codes, dtype=dtype, origin=origin, path=path)
            assert np.array_equal(image, wanted), (dtype, path)


@given(st.sampled_from(list(FILTERS)), *[st.integers(0, 9)] * 4)
def test_any_frame_from_one_tile_up_with_the_harshest_codes(name, rows, columns, y, x):
    integers = model_of(name).integers
    shape = np.add(integers.input.cfa.shape, (rows, columns))
    codes = np.random.default_rng(rows).choice(np.array([0, 65535], np.uint16), shape)
    for path in runtime.paths():
        image = runtime.render(integers, codes, origin=(y, x), path=path)
        assert np.array_equal(image, integers.render(codes, origin=(y, x)))


@pytest.mark.parametrize("name", ["quad", "x-trans+smoothing"])
def test_bands_and_threads_leave_no_seams(name, monkeypatch):
    integers = model_of(name).integers
    codes = random_codes(integers.input, 301, 30)
    monkeypatch.setattr(runtime, "_BAND_PIXELS", 1)
    for threads in 1, 7:
        image = runtime.render(integers, codes, origin=(1, 0), threads=threads)
        assert np.array_equal(image, integers.render(codes, origin=(1, 0)))


@pytest.mark.parametrize("noise", [Noise(0, 0), Noise(1e-5, 0), Noise(0, 0.05), Noise(1, 1)])
@pytest.mark.parametrize("name", ["bayer+smoothing", "roots+smoothing"])
def test_noise_given_with_the_frame_is_that_of_a_model_made_for_it(name, noise):
    model = model_of(name)
    codes = random_codes(model.input, 12, 140).clip(max=model.input.white_level)
    wanted = model.integers.render(codes, noise=noise)
    assert not np.array_equal(wanted, model.render(codes))
    assert np.array_equal(model.with_noise(noise).render(codes), wanted)
    for path in runtime.paths():
        assert np.array_equal(runtime.render(model.integers, codes, noise=noise, path=path), wanted)


def test_only_a_neural_filter_takes_a_noise_and_only_a_possible_one():
    with pytest.raises(L3Error, match="--method neural"):
        l3.load("bayer").with_noise(Noise(1e-4, 1e-4))
    with pytest.raises(L3Error, match="0 to 1"):
        model_of("bayer").with_noise(Noise(float("nan"), 0))


@pytest.mark.parametrize("name", FILTERS)
def test_integers_and_onnx_follow_the_floats(name, tmp_path):
    model = model_of(name)
    report = export(
        model,
        "onnx",
        tmp_path,
        probe=(codes := random_codes(model.input, 21, 67).clip(max=model.input.white_level)),
    )
    floats = model.render_floats(codes)
    assert report["rms_difference"] < 0.02 * floats.std() and min(report["headroom_bits"].values()) >= 0
    session = onnxruntime.InferenceSession(tmp_path / "table.onnx")
    inputs = {node.name: np.zeros((*codes.shape, node.width // 4), "f4") for node in model.graph.given}
    np.testing.assert_allclose(
        session.run(None, inputs | {"mosaic": codes.astype("f4")})[0], floats, atol=1e-4
    )
    operators = {node.op_type for node in onnx.load(tmp_path / "table.onnx").graph.node}
    assert "Conv" in operators and not operators & {"Scan", "Loop", "If", "MatMul"}


@pytest.mark.parametrize(
    ("format", "options", "cause"),
    [
        ("hex", {}, "program of layers"),
        ("c", {"weight_bits": 8}, "narrow"),
        ("c", {"max_bytes": 99}, "bytes"),
    ],
)
def test_what_only_suits_a_table_is_refused(format, options, cause, tmp_path):
    with pytest.raises(L3Error, match=cause):
        export(model_of("bayer"), format, tmp_path, **options)


def test_weights_that_could_overflow_are_refused():
    model = model_of("bayer")
    last = model.graph.last
    huge = model.graph.with_node(replace(last, kernels=tuple(kernel * 1e5 for kernel in last.kernels)))
    with pytest.raises(L3Error, match="too large for integers"):
        replace(model, graph=huge).render(np.zeros((4, 4), np.uint8))


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("first", {"sources": [["root", 7]]}),
        ("first", {"sources": [["image", 1]]}),
        ("first", {"sources": [["mosaic", 4]]}),
        ("first", {"operation": "run"}),
        ("first", {"settings": {"peak": 3.0}}),
        ("noise", {"operand": "variance"}),
        ("log", {"operand": None}),
        ("own", {"sources": [["first", 1]]}),
        ("gated", {"operand": "around"}),
        ("curve", {"settings": {"bits": 16, "least_knee": 0.1}}),
        ("smooth", {"operand": "around"}),
        ("colour", {"sources": [["smooth", 1]]}),
        ("colour", {"arrays": []}),
    ],
)
def test_a_file_whose_nodes_do_not_fit_is_refused(name, change, tmp_path):
    model = model_of("roots+smoothing")
    header = model.header()
    next(node for node in header["filter"]["nodes"] if node["name"] == name).update(change)
    file_format.write(tmp_path / "bad.l3", header, model.tensors())
    with pytest.raises(L3Error, match=r"bad\.l3: is not a consistent model"):
        l3.load(tmp_path / "bad.l3")


@pytest.mark.parametrize("name", [name for name, operation in OPERATIONS.items() if operation.reads])
def test_every_back_end_has_every_operation(name):
    assert all(callable(getattr(backend, name)) for backend in (Floats, Integers, Onnx))
    assert not OPERATIONS[name].is_layer or (name in CODES and name in {*UNITS, "output"})


# What RKNN-Toolkit2 2.3 (doc/RKNNToolKit2_OP_Support-2.3.0.md) and TensorRT 8.4 (docs/operators.md of
# onnx-tensorrt) both list, of the operators that a graph could need.
LISTED = """Add AveragePool Cast Clip Concat Conv ConvTranspose DepthToSpace Div Exp Floor Gather Identity
Log Max Min Mul Pad Pow Relu Reshape Slice SpaceToDepth Sqrt Squeeze Sub Transpose Unsqueeze"""


@pytest.mark.parametrize("name", FILTERS)
def test_onnx_of_a_fixed_size_takes_the_noise_and_keeps_to_listed_operators(name):
    model, noise, rng = model_of(name), Noise(2e-4, 5e-3), np.random.default_rng(0)
    model = replace(model, input=replace(model.input, neutral=(0.7, 1, 1))) if "+" in name else model
    codes = random_codes(model.input, 21, 67).clip(max=model.input.white_level)
    given = {node.name: rng.random((21, 67, node.width // 4), "f4") for node in model.graph.given}
    stored = to_onnx(model.graph, model.input, model.noise, codes.shape)
    onnx.checker.check_model(graph := onnx.load_from_string(stored), full_check=True)
    assert {node.op_type for node in graph.graph.node} <= set(LISTED.split())
    inputs = given | {"mosaic": codes.astype("f4"), "noise": np.array([noise.shot, noise.read], "f4")}
    wanted = float_backend.pictures(model.graph, model.input.normalise(codes), noise, given)
    results = onnxruntime.InferenceSession(stored).run(list(wanted), inputs)
    for result, picture in zip(results, wanted.values(), strict=True):
        np.testing.assert_allclose(result, picture, atol=1e-4)


def test_further_inputs_and_outputs_in_integers_follow_the_floats(tmp_path):
    model_of("wide").save(tmp_path / "saved.l3")
    model, rng = l3.load(tmp_path / "saved.l3"), np.random.default_rng(0)
    codes, units = random_codes(model.input, 21, 67), model.integers.units
    given = {"history": rng.integers(0, 2**14, (21, 67, 3)), "memory": rng.integers(0, 32, (21, 67, 1))}
    scaled = {name: picture * units[name].size for name, picture in given.items()}
    wanted = float_backend.pictures(model.graph, model.input.normalise(codes), model.noise, scaled)
    results, alone = model.integers.pictures(codes, given), model.integers.pictures(codes, {})
    for name in "state", "next memory":
        assert (results[name] * units[name].size - wanted[name]).std() < 0.05 * wanted[name].std()
        assert (alone[name] * units[name].size - wanted[name]).std() > 0.2 * wanted[name].std()


def test_the_command_fixes_the_size_of_a_filter_alone(run, tmp_path):
    run("export", "bayer-srgb-neural-fast", "--format", "onnx", "--size", "30x20", "-o", tmp_path)
    inputs = onnxruntime.InferenceSession(tmp_path / "table.onnx").get_inputs()
    assert {each.name: each.shape for each in inputs} == {"mosaic": [20, 30], "noise": [2]}
    for model, format, size, remedy in [
        (l3.load("bayer-srgb"), "onnx", (30, 20), "--method neural"),
        (model_of("bayer"), "c", (30, 20), "--format onnx"),
        (model_of("bayer"), "onnx", (30, 1), "one tile"),
    ]:
        with pytest.raises(L3Error, match=remedy):
            export(model, format, tmp_path, size=size)
