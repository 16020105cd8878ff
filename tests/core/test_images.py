import imagecodecs
import numpy as np
import OpenEXR
import pytest
import spectral
import tifffile
from PIL import Image, ImageOps

from l3 import L3Error
from l3.colour import D65_XYZ, SRGB_TO_XYZ, XYZ_TO_SRGB, decode_srgb, encode_srgb, to_linear_srgb
from l3.images import view, write_image
from l3.io.image_files import list_photos, orient, read_photo
from l3.specs import Output

RGB = Output("linear-srgb", ("R", "G", "B"), (1, 1, 1))
XYZ = Output("xyz", ("X", "Y", "Z"), tuple(D65_XYZ))
BANDS_NM = tuple(range(400, 701, 10))
REFLECTANCE = Output(
    "reflectance",
    ("1", "2"),
    (1, 0),
    wavelengths_nm=BANDS_NM,
    basis=((1.0,) * 31, tuple(np.linspace(-1, 1, 31))),
)
IMAGE = np.random.default_rng(0).random((6, 9, 3), np.float32)


def test_srgb_has_the_figures_of_the_standard():
    published = [[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.2040, 1.0570]]
    assert np.allclose(XYZ_TO_SRGB, published, atol=5e-4)
    assert encode_srgb(np.array([0, 0.001, 0.18, 1])) == pytest.approx([0, 0.01292, 0.4614, 1], abs=1e-4)
    values = np.linspace(-0.1, 2, 50)
    assert decode_srgb(encode_srgb(values)) == pytest.approx(values)


@pytest.mark.parametrize(
    "output",
    [
        RGB,
        XYZ,
        REFLECTANCE,
        Output("xyz", ("X", "Y", "Z"), (1, 0.91, 0.32)),
        Output("camera", ("R", "G", "B", "W"), (0.2, 0.4, 0.3, 1)),
        Output("curves", tuple("abcde"), (1, 0.5, 0.2, 0.7, 0.1)),
        Output("camera", ("W",), (1,)),
    ],
)
def test_the_white_of_every_space_looks_neutral(output):
    colour = to_linear_srgb(np.array(output.white), output)
    assert colour == pytest.approx([colour[1]] * 3)
    assert colour[1] == pytest.approx(1)


def test_a_rising_reflectance_looks_red():
    red, green, blue = to_linear_srgb(np.array([0.5, 0.5]), REFLECTANCE)
    assert red > green > blue


def test_a_view_is_one_gain_and_the_curve():
    assert view(IMAGE @ SRGB_TO_XYZ.T, XYZ, gain=0.5) == pytest.approx(encode_srgb(IMAGE / 2), abs=1e-5)
    assert view(IMAGE / 1000, RGB) == pytest.approx(view(IMAGE, RGB), abs=1e-5)
    assert not view(0 * IMAGE, RGB, tone_map=True).any()


def test_tone_mapping_shows_both_ends_of_a_wide_range():
    scene = np.geomspace(1e-4, 1, 200, dtype=np.float32)[None, :, None].repeat(3, axis=2)
    mapped, plain = (view(scene, RGB, tone_map=choice)[0, :, 1] for choice in (True, False))
    assert (np.diff(mapped[:-4]) > 0).all()
    assert mapped[-1] == pytest.approx(1, abs=1e-3)
    assert mapped[50] > 5 * plain[50]
    assert view(scene * 1000, RGB, tone_map=True)[0, :, 1] == pytest.approx(mapped, abs=0.02)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_agrees_with_pillow(orientation):
    samples = (IMAGE * 255).astype(np.uint8)
    image = Image.fromarray(samples)
    image.getexif()[274] = orientation
    assert np.array_equal(orient(samples, orientation), np.asarray(ImageOps.exif_transpose(image)))


def test_long_pixels_are_stretched_before_turning():
    assert view(IMAGE, RGB, pixel_aspect=2).shape == (6, 18, 3)
    assert view(IMAGE, RGB, pixel_aspect=0.5, orientation=6).shape == (9, 12, 3)


@pytest.mark.parametrize(("name", "depth"), [("a.png", 8), ("a.png", 16), ("a.TIF", 8), ("a.tiff", 16)])
def test_pictures_keep_their_depth(name, depth, tmp_path):
    write_image(tmp_path / name, IMAGE, RGB, depth=depth, gain=1)
    assert read_photo(tmp_path / name) == pytest.approx(encode_srgb(IMAGE), abs=0.55 / 2**depth)


def test_linear_files_hold_the_numbers_as_computed(tmp_path):
    image = IMAGE * 3 - 1
    for suffix in ".npy", ".exr", ".tif":
        write_image(tmp_path / f"a{suffix}", image, XYZ, orientation=6, pixel_aspect=2)
    assert np.array_equal(np.load(tmp_path / "a.npy"), image)
    assert np.array_equal(tifffile.imread(tmp_path / "a.tif"), image)
    assert np.array_equal(OpenEXR.File(str(tmp_path / "a.exr")).channels()["RGB"].pixels, image)


def test_reflectance_is_written_as_a_cube(tmp_path):
    image = IMAGE[..., :2]
    cube = image[..., :1] + image[..., 1:] * np.linspace(-1, 1, 31)
    for suffix in ".npy", ".exr", ".hdr":
        write_image(tmp_path / f"a{suffix}", image, REFLECTANCE)
    assert np.allclose(np.load(tmp_path / "a.npy"), cube, atol=1e-6)
    envi = spectral.envi.open(str(tmp_path / "a.hdr"))
    assert envi.bands.centers == list(BANDS_NM)
    assert np.allclose(envi.asarray(), cube, atol=1e-6)
    assert np.allclose(
        OpenEXR.File(str(tmp_path / "a.exr")).channels()["T.410,000000nm"].pixels, cube[..., 1], atol=1e-6
    )
    write_image(tmp_path / "b.npy", image, REFLECTANCE, coefficients=True)
    assert np.array_equal(np.load(tmp_path / "b.npy"), image)


@pytest.mark.parametrize(
    ("name", "options", "reason"),
    [
        ("a.gif", {}, "no image format"),
        ("a.jpg", {"depth": 16}, "16 bits"),
        ("a.exr", {"tone_map": True}, "linear"),
    ],
)
def test_impossible_outputs_are_refused(name, options, reason, tmp_path):
    with pytest.raises(L3Error, match=reason):
        write_image(tmp_path / name, IMAGE, RGB, **options)
    assert not list(tmp_path.iterdir())


def test_a_photo_reads_the_same_however_it_was_saved(tmp_path):
    grey = np.arange(48, dtype=np.uint8).reshape(6, 8) * 5
    for mode in "L", "LA", "P", "RGB", "RGBA":
        for suffix in ".png", ".tif":
            Image.fromarray(grey).convert(mode).save(tmp_path / f"{mode}{suffix}")
    for suffix in ".pgm", ".bmp":
        Image.fromarray(grey).save(tmp_path / f"grey{suffix}")
    deep = grey * np.uint16(257)
    (tmp_path / "deep.PNG").write_bytes(imagecodecs.png_encode(deep))
    tifffile.imwrite(tmp_path / "planes.tif", np.stack([deep] * 3), photometric="rgb", compression="lzw")
    paths = list_photos(tmp_path)
    assert len(paths) == 14
    for path in paths:
        assert np.allclose(read_photo(path), grey[..., None] / 255), path.name
