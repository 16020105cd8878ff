"""Files that hold a result's numbers as they are: npy, OpenEXR, float TIFF and ENVI."""

import re
from pathlib import Path

import numpy as np

from l3.errors import L3Error
from l3.exif import Exif
from l3.io.picture_files import srgb_profile, write_tiff
from l3.specs import Output
from l3.util.arrays import Array
from l3.util.files import atomic

MAX_CUBE_BYTES = 16 << 30
_XYZ_CHROMATICITIES = (1.0, 0.0, 0.0, 1.0, 0.0, 0.0, 1 / 3, 1 / 3)


def write_linear(
    path: Path, image: Array, output: Output, coefficients: bool, exif: Exif | None = None
) -> None:
    """Write an H×W×O float32 result; reflectance as a cube, unless its `coefficients` are wanted."""
    wavelengths_nm = output.wavelengths_nm if output.space == "reflectance" and not coefficients else ()
    if wavelengths_nm:
        if image.nbytes // image.shape[-1] * len(wavelengths_nm) > MAX_CUBE_BYTES:
            raise L3Error(
                f"{path}: the cube would be over {MAX_CUBE_BYTES >> 30} GB. Write its coefficients."
            )
        image = image @ np.asarray(output.basis, np.float32)
    suffix = path.suffix.lower()
    with atomic(path) as temporary:
        if suffix == ".npy":
            with temporary.open("wb") as file:
                np.save(file, image)
        elif suffix == ".exr":
            _write_exr(temporary, image, output, wavelengths_nm)
        elif suffix == ".hdr":
            temporary.write_text(_envi_header(image, output, wavelengths_nm), encoding="utf-8")
            with atomic(envi_data_path(path)) as data:
                np.asarray(image, "<f4").tofile(data)
        else:
            _write_tiff(temporary, image, output, wavelengths_nm, exif)


def envi_data_path(header: Path) -> Path:
    """The file that holds the numbers of an ENVI cube."""
    return header.with_suffix(".img")


def _write_exr(path: Path, image: Array, output: Output, wavelengths_nm: tuple[float, ...]) -> None:
    import OpenEXR

    header = {"compression": OpenEXR.ZIP_COMPRESSION, "type": OpenEXR.scanlineimage}
    names = list(output.channels)
    if wavelengths_nm:  # the layout of Fichet, Pacanowski and Wilkie (2021) for reflectance
        names = [f"T.{f'{wavelength:f}'.replace('.', ',')}nm" for wavelength in wavelengths_nm]
        header["spectralLayoutVersion"] = "1.0"
    elif output.space == "xyz":  # OpenEXR's convention: R, G and B, with primaries that say they are XYZ
        names = list("RGB")
        header["chromaticities"] = _XYZ_CHROMATICITIES
    channels = {name: np.ascontiguousarray(image[..., number]) for number, name in enumerate(names)}
    try:
        OpenEXR.File(header, channels).write(str(path))
    except RuntimeError as error:
        raise OSError(str(error)) from None


def _write_tiff(
    path: Path, image: Array, output: Output, wavelengths_nm: tuple[float, ...], exif: Exif | None
) -> None:
    is_rgb = output.space in ("linear-srgb", "srgb") and image.shape[-1] == 3
    bands = {"wavelengths_nm": wavelengths_nm} if wavelengths_nm else {"channels": output.channels}
    write_tiff(
        path,
        image,
        exif,
        srgb_profile(linear=output.space != "srgb") if is_rgb else b"",
        photometric="rgb" if image.shape[-1] == 3 else "minisblack",
        planarconfig="contig" if image.shape[-1] > 1 else None,
        metadata={"space": output.space, **bands},
    )


def _envi_header(image: Array, output: Output, wavelengths_nm: tuple[float, ...]) -> str:
    lines, samples, bands = image.shape
    fields: dict[str, object] = {
        "samples": samples,
        "lines": lines,
        "bands": bands,
        "header offset": 0,
        "file type": "ENVI Standard",
        "data type": 4,
        "interleave": "bip",
        "byte order": 0,
    }
    if wavelengths_nm:
        fields["reflectance scale factor"] = 1
        fields["wavelength units"] = "Nanometers"
        fields["wavelength"] = "{" + ", ".join(f"{wavelength:g}" for wavelength in wavelengths_nm) + "}"
    else:
        fields["band names"] = (
            "{" + ", ".join(re.sub(r"[{},\n]", "_", name) for name in output.channels) + "}"
        )
    return "ENVI\n" + "".join(f"{key} = {value}\n" for key, value in fields.items())
