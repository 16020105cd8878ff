import numpy as np
import pytest
from device_tools import CASES
from random_filters import FILTERS, random_filter
from random_tables import SHAPES, random_codes, random_integers
from temporal_filters import untrained
from tuned_cameras import small_cameras, tuned
from video_reference import BITS, levelled, packed, pixels

from l3 import runtime
from l3.pipeline.stream_layout import YUV
from l3.runtime.native import PACKINGS, PIXEL_FORMATS, SAMPLES
from l3.runtime.tuning_blob import pack
from l3.specs import Levels

X_TRANS = "GGRGGB/GGBGGR/BRGRBG/GGBGGR/GGRGGB/RBGBRG"


@pytest.fixture(scope="session")
def cases(tmp_path_factory):
    """The compiler flag that links in two cases of every table and filter, as tests/c/cases.h reads them."""
    parts = []
    for number, settings in enumerate(SHAPES.values()):
        small = {"bands": min(settings.get("bands", 1), 3), "classes": min(settings.get("classes", 3), 6)}
        integers = random_integers(**settings | small, weight_bits=8 if number % 3 == 2 else 16)
        parts += two_cases(integers, number)
    for number, settings in enumerate(FILTERS.values(), 3):
        parts += two_cases(random_filter(**settings).integers, number)
    assert len(parts) == 5 * CASES
    path = tmp_path_factory.mktemp("cases") / "cases.bin"
    path.write_bytes(b"".join(part + bytes(-len(part) % 64) for part in parts) + bytes(64))
    return f'-DCASES="{path}"'


@pytest.fixture(scope="session")
def camera_cases(tmp_path_factory):
    """The same for tests/c/finish.c and history.c, by name: models with their tunings."""
    shapes = ("RGGB", True, 0), ("RGGB", True, 2), (X_TRANS, True, 0), ("RG/WB", False, 0)
    temporal = [tuned(untrained(*shape), black_level=4096, white_level=65535, bits=16) for shape in shapes]
    flags, nothing = {}, np.zeros(0)
    for name, models in ("finish", small_cameras()), ("history", temporal):
        parts = []
        for model in models:
            tuning = np.frombuffer(pack(model.tuning, model.input, model.output), "<i4")
            parts += case((0, 0), (0, 0), runtime.blob_of(model.integers), tuning, nothing, b"none")
        path = tmp_path_factory.mktemp(name) / "cases.bin"
        path.write_bytes(b"".join(part + bytes(-len(part) % 64) for part in parts) + bytes(64))
        flags[name] = f'-DCASES="{path}"'
    return flags


def case(size, origin, blob, gains, data, image, *format):
    parts = blob, gains.astype("<i4").tobytes(), data.tobytes(), image
    return [np.array([*map(len, parts), *size, *origin, *format], "<i4").tobytes(), *parts]


def wide_cases(integers, number, codes, origin):
    """Packed codes with levels, gains and headroom to uint16, and then 24 or 32 bits to planes."""
    cfa, parts = integers.input.cfa, []
    for packing, dtype in ("mipi12", "uint16"), (["u24le", "u32le"][number % 2], "planes32"):
        white = 2 ** min(BITS[packing], 20) - 1
        own = (codes.astype(int) * white // integers.input.white_level).clip(0, white)
        levels = Levels(white // 50, white, (1.5, 1, 0.8), number % 2 * 3)
        image = integers.render(own, origin=origin, dtype=dtype, levels=levels).tobytes()
        blob, gains = (
            b"" if parts else runtime.blob_of(integers),
            levels.gain_words(3)[cfa.indices(*cfa.shape)],
        )
        format = 0, PACKINGS[packing], SAMPLES[dtype], 0, levels.black, white, own.sum(), levels.headroom
        parts += case(own.shape, origin, blob, gains, packed(own, packing), image, *format)
    return parts


def two_cases(integers, number):
    """Plain codes to uint16, and then a packing, levels and a pixel format that change with the number."""
    input, tile, origin = integers.input, integers.input.cfa.shape, (number % 3, number % 4)
    size = tile[0] + number % 4 * 3, 139 if number < 3 else 23 + number % 2
    if integers.smoothing:  # long enough for a region to lie beyond the reach of both ends
        size = (size[0], 7 * (integers.smoothing.reach + 1) + number % 3 // 2)[:: 1 if number % 2 else -1]
    codes = random_codes(input, *size)
    if integers.is_wide:
        return wide_cases(integers, number, codes, origin)

    image = integers.render(codes, origin=origin, dtype="uint16").tobytes()
    plain = case(size, origin, runtime.blob_of(integers), np.zeros(0), codes, image, codes.dtype == np.int16)

    packing, yuv = list(PACKINGS)[number % 8], number // 2 % 4
    pixel_format = ["nv12", "rgb24", "yuyv422", "rgba", "nv12", "bgra", "rgb565le"][number % 7]
    black, white = 2 ** BITS[packing] // 50, 2 ** BITS[packing] - 9
    codes = (codes.astype(int) * white // input.white_level).clip(0, white + 8)
    gains = np.random.default_rng(number).integers(50000, 130000, tile)
    srgb = integers.render(levelled(codes, input, black, white, gains, origin), origin=origin, dtype="srgb8")
    format = 0, PACKINGS[packing], PIXEL_FORMATS[pixel_format], yuv, black, white, codes.sum()
    return plain + case(
        size, origin, b"", gains, packed(codes, packing), pixels(srgb, pixel_format, YUV[yuv]), *format
    )
