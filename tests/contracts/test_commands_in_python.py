"""The files that commands write beside their main work can be written through stable names too."""

import numpy as np
import pytest
from PIL import Image

import l3
from l3.images import write_image
from l3.polarisation import polarisation_image
from l3.simulation import Setup, Spectra, load_scene
from l3.simulation.calibration import estimate_noise, plot_fit
from l3.simulation.formats import read_spectra
from l3.specs import Output
from l3.training.reflectance import plot_spectra, write_spectra


def test_simulate_and_the_plot_of_calibrate(run, tmp_path):
    run("simulate", "bayer", "colour-chart", "--size", "192x128", "-o", tmp_path / "command.dng")
    setup = Setup("bayer")
    raw = setup.with_colour(setup.capture(load_scene("colour-chart", size=(128, 192))).raw)
    l3.write_raw(tmp_path / "python.dng", raw)
    assert (tmp_path / "python.dng").read_bytes() == (tmp_path / "command.dng").read_bytes()
    plot_fit(tmp_path / "fit.svg", estimate_noise(raw))
    assert "Noise level function" in (tmp_path / "fit.svg").read_text()


def test_estimated_spectra(tmp_path):
    spectra = Spectra(np.array([400.0, 550, 700]), np.array([[0.1, 0.5, 0.25]]), ("leaf",))
    write_spectra(tmp_path / "estimates.csv", spectra)
    np.testing.assert_allclose(read_spectra(tmp_path / "estimates.csv").values, spectra.values)
    with pytest.raises(l3.L3Error, match="no format for a plot"):
        plot_spectra(tmp_path / "estimates.xyz", spectra)


def test_a_picture_of_polarisation(tmp_path):
    output = Output("camera", ("P0", "P45", "P90", "P135"), (1.0,) * 4)
    along_zero = np.full((2, 2, 4), [0.8, 0.4, 0, 0.4], np.float32)
    write_image(tmp_path / "angle.png", *polarisation_image(along_zero, output, "angle"))
    assert Image.open(tmp_path / "angle.png").getpixel((0, 0)) == (255, 0, 0)
