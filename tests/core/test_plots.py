"""What a model's plots hold, and the cards that a notebook shows."""

import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

import l3
from l3.simulation import load_camera, load_scene
from l3.training.evaluation import compare

FORMATS = Path(__file__).parents[1] / "formats"
HOSTILE = '"><b>$\\x$'


def images(figure):
    return [image.get_array() for axes in figure.axes for image in axes.images]


def test_a_plotted_filter_is_the_tables_response_to_each_tap():
    model = l3.load(FORMATS / "model-1-table.l3")
    table, side = model.table, model.table.geometry.patch
    taps = table.filters[table.index[0, 0, 0], 0, 0].reshape(side, side)
    figure = model.plot("filters")
    assert images(figure)[0].data == pytest.approx(taps / np.abs(taps).max())
    assert {"class 0"} < {text.get_text() for text in figure.axes[0].texts}


def test_classes_are_those_of_the_frame_wherever_it_starts_on_the_tile():
    model = l3.load("bayer")
    codes = np.random.default_rng(0).integers(64, 3000, (41, 41), np.uint16)
    shifted = l3.Raw(codes, l3.CFA.parse("BGGR"), 64, 4095)
    assert np.array_equal(images(model.plot("classes", shifted))[2], model.classes(codes[1:, 1:])[..., 1])


def test_a_filters_gates_are_even_on_a_flat_field_and_move_at_an_edge():
    codes = np.where(np.arange(96) < 48, 60, 200)[None].repeat(48, 0)
    gates = np.array(images(l3.load("bayer-srgb-neural-fast").plot("gates", codes)))
    assert np.ptp(gates[..., :12], axis=(1, 2)).max() < 1e-6 < 0.2 < np.ptp(gates[..., 20:28], axis=2).max()


@pytest.mark.parametrize("name", ["1-lights", "1-zones", "1-thesis", "2-roots", "2-remosaic"])
def test_every_kind_of_model_has_filters_and_classes(name):
    model = l3.load(FORMATS / f"model-{name}.l3")
    assert all(images(model.plot(view)) for view in ("filters", "classes"))


def test_info_draws_a_model_and_what_has_no_plots_says_so(run, tmp_path):
    run("info", FORMATS / "model-2-filter.l3", "-o", tmp_path)
    assert {path.name for path in tmp_path.glob("*.png")} == {"filters.png", "gates.png", "classes.png"}
    assert "no plots" in run("info", FORMATS / "model-1-network.l3", "-o", tmp_path, status=2).stderr
    with pytest.raises(l3.L3Error, match="mean 'gates'"):
        l3.load("bayer").plot("gate")


@pytest.mark.usefixtures("no_charts")
def test_a_notebook_gets_users_text_as_text():
    class Reader(HTMLParser):
        def handle_starttag(self, tag, attributes):
            tags.append(tag)
            self.__class__().feed(dict(attributes).get("srcdoc", ""))

        def handle_data(self, data):
            texts.append(data)

    table, camera = l3.load(FORMATS / "model-1-table.l3"), load_camera("bayer").replace(name=HOSTILE)
    model = replace(table, method=HOSTILE, output=replace(table.output, channels=(HOSTILE, "Y", "Z")))
    scene = load_scene("text", size=(32, 32))
    grey = {"grey": lambda raw, setup: raw.linear()[..., None].repeat(3, 2)}
    results = compare(camera, methods=grey, scenes=scene, luminances_cd_m2=20, workers=1)
    for shown, picture in (camera, "img"), (model, "img"), (results, "iframe"):
        tags, texts = [], []
        Reader().feed(shown._repr_html_())
        assert picture in tags and any(text.endswith(HOSTILE) for text in texts)
    assert "auto" in l3.load("auto")._repr_html_()


def test_loading_a_model_does_not_load_matplotlib():
    code = "import sys, l3; l3.load('bayer'); sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
