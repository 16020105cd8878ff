"""What a picture carries, as exiftool reads it."""

import io
import json
import shutil
import subprocess
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from PIL import Image, ImageCms
from raw_samples import fits_unit, scene, write_dng

from l3 import read_raw, write_raw
from l3.exif import Exif
from l3.images import write_image
from l3.io.image_files import read_photo
from l3.specs import Output

SRGB = Output("linear-srgb", tuple("RGB"), (1, 1, 1))
IMAGE = np.random.default_rng(0).random((9, 13, 3), np.float32)
EXIF = Exif(
    taken=datetime(2020, 1, 2, 3, 4, 5, 250000, timezone(timedelta(hours=-5, minutes=-30))),
    make="Maker",
    model="Modèle <1>",
    lens="50mm F1.4",
    exposure_s=1 / 125,
    f_number=2.8,
    iso=400,
    focal_length_mm=50,
)
PICTURES = {"a.jpg": 8, "a.png": 8, "b.png": 16, "a.tif": 8, "b.tif": 16, "c.tif": 32}


def exiftool(*arguments):
    if not shutil.which("exiftool"):
        pytest.skip("needs exiftool")
    return subprocess.run(["exiftool", *map(str, arguments)], capture_output=True, check=True).stdout


def test_every_picture_carries_the_date_camera_lens_exposure_and_a_profile(tmp_path):
    for name, depth in PICTURES.items():
        write_image(tmp_path / name, IMAGE, SRGB, depth=depth, exif=EXIF)
    expected = {
        "IFD0:Make": "Maker",
        "IFD0:Model": "Modèle <1>",
        "ExifIFD:LensModel": "50mm F1.4",
        "ExifIFD:ExposureTime": "1/125",
        "ExifIFD:FNumber": 2.8,
        "ExifIFD:ISO": 400,
        "ExifIFD:FocalLength": "50.0 mm",
        "Composite:SubSecDateTimeOriginal": "2020:01:02 03:04:05.25-05:30",
        "ICC-header:ColorSpaceData": "RGB ",
    }
    found = json.loads(exiftool("-j", "-G1", "-validate", "-all", tmp_path))
    assert [{key: tags.get(key) for key in expected} for tags in found] == [expected] * len(PICTURES)
    assert not [key for tags in found for key in tags if "Warning" in key or "Orientation" in key]


@pytest.mark.parametrize("name", ["a.jpg", "a.png", "a.tif"])
def test_the_profile_is_srgb_and_can_be_left_out_with_the_rest(name, tmp_path):
    write_image(tmp_path / name, IMAGE, SRGB, depth=8, exif=EXIF)
    pixels = read_photo(tmp_path / name)
    with Image.open(tmp_path / name) as picture:
        own = io.BytesIO(picture.info["icc_profile"])
        converted = ImageCms.profileToProfile(picture, own, ImageCms.createProfile("sRGB"))
    assert np.asarray(converted) / 255 == pytest.approx(pixels, abs=1.01 / 255)
    write_image(tmp_path / name, IMAGE, SRGB, depth=8, exif=EXIF, metadata=False)
    assert np.array_equal(read_photo(tmp_path / name), pixels)
    assert not any(word in (tmp_path / name).read_bytes() for word in (b"Maker", b"2020", b"acsp", b"iCCP"))


def test_a_dng_states_them_in_either_directory_and_keeps_them_when_written(tmp_path):
    plain = {
        "DateTime": ("s", "2020:01:02 03:04:05"),
        "ExposureTime": ("2I", (1, 125)),
        "FNumber": ("2I", (0, 0)),
    }
    raw = read_raw(path := write_dng(tmp_path / "a.dng", scene(), **plain))
    assert raw.exif == Exif(taken=datetime(2020, 1, 2, 3, 4, 5), make="Maker", model="One", exposure_s=0.008)
    exiftool("-ExifIFD:LensModel=Zoom", "-ExifIFD:ISO=800", "-DateTimeOriginal=2019:05:06 07:08:09", path)
    assert read_raw(path).exif == replace(raw.exif, taken=datetime(2019, 5, 6, 7, 8, 9), lens="Zoom", iso=800)
    write_raw(path, replace(raw, exif=EXIF))
    assert read_raw(path).exif == EXIF


def test_fits_states_them_too(tmp_path):
    cards = {"DATE-OBS": "2021-03-04T05:06:07.5", "EXPTIME": 120.0, "INSTRUME": "Cooled", "FOCALLEN": "?"}
    (tmp_path / "a.fits").write_bytes(fits_unit(scene(), BAYERPAT="RGGB", **cards))
    taken = datetime(2021, 3, 4, 5, 6, 7, 500000, UTC)
    assert read_raw(tmp_path / "a.fits").exif == Exif(taken=taken, model="Cooled", exposure_s=120)


@pytest.mark.parametrize("name", ["CRW_0304.CRW", "DC0008L.KDC", "raspberrypi.dng"])
def test_cameras_files_agree_with_exiftool(data, name):
    (tags,) = json.loads(exiftool("-j", "-n", data / "raw" / name))
    exif = read_raw(data / "raw" / name).exif
    assert (exif.make, exif.model) == (tags["Make"], tags["Model"].strip())
    assert exif.exposure_s == pytest.approx(tags["ExposureTime"], rel=0.03)
    assert (exif.taken and f"{exif.taken:%Y:%m:%d %H:%M:%S}") == tags.get(
        "DateTimeOriginal", tags.get("ModifyDate")
    )
