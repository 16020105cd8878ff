"""Small raw files as other programs write them, made without l3's own writers."""

import struct

import numpy as np
import tifffile

BAYER = np.array([[0, 1], [1, 2]])
QUAD = BAYER.repeat(2, 0).repeat(2, 1)
DAYLIGHT = np.array([[0.7, -0.15, -0.08], [-0.45, 1.25, 0.22], [-0.08, 0.18, 0.65]])
TUNGSTEN = np.array([[0.95, -0.4, 0], [-0.35, 1.1, 0.3], [-0.02, 0.08, 0.85]])
SIZE = (72, 48)


def scene(bits=12, tile=BAYER, shape=(48, 72), seed=0):
    """A noisy ramp behind a colour filter array."""
    y, x = np.indices(shape)
    levels = (0.2 + 0.3 * y / shape[0] + 0.2 * x / shape[1]) * np.take(
        (0.5, 1, 0.75), tile[y % len(tile), x % len(tile)]
    )
    return np.rint(levels * 2**bits + np.random.default_rng(seed).normal(0, 2**bits / 400, shape)).astype(
        "u2" if bits <= 16 else "u4"
    )


def fractions(values):
    return "2i", [part for value in np.ravel(values) for part in (round(float(value) * 10000), 10000)]


def write_dng(path, codes, tile=BAYER, options=None, **changes):
    """Tags are (type, values) by name, and None leaves one out. `options` go to tifffile."""
    tags = {
        "Make": ("s", "Maker"),
        "Model": ("s", "One"),
        "DNGVersion": ("B", (1, 4, 0, 0)),
        "CFARepeatPatternDim": ("H", tile.shape),
        "CFAPattern": ("B", tile.ravel().tolist()),
        "BlackLevel": ("H", (64,)),
        "WhiteLevel": ("I", (4095,)),
        "ColorMatrix1": fractions(DAYLIGHT),
        "CalibrationIlluminant1": ("H", (21,)),
        "AsShotNeutral": fractions((0.5, 1, 0.75)),
    } | changes
    extra = [
        (tifffile.TIFF.TAGS[name], {"U": 7}.get(tag[0], tag[0]), len(tag[1]) // len(tag[0]), tag[1], True)
        for name, tag in tags.items()
        if tag
    ]
    tifffile.imwrite(path, codes, extratags=extra, metadata=None, **{"photometric": 32803} | (options or {}))
    return path


def opcode_list(*opcodes):
    bodies = (struct.pack(">4I", number, 0x01030000, 0, len(body)) + body for number, body in opcodes)
    return "U", struct.pack(">I", len(opcodes)) + b"".join(bodies)


def gain_map(gains, corner=(0, 0), pitch=1, shape=(48, 72)):
    """The opcode for V×U×planes gains that span the frame."""
    down, across, planes = gains.shape
    area = (*corner, *shape, 0, planes, pitch, pitch)
    header = struct.pack(">10I4dI", *area, down, across, 1 / (down - 1), 1 / (across - 1), 0, 0, planes)
    return 9, header + gains.astype(">f4").tobytes()


def bit_stream(values, bits):
    """Each value after the last, lowest bit first."""
    return np.packbits((values.reshape(-1, 1) >> np.arange(bits)).astype("u1") & 1, bitorder="little")


def packed(codes, packing):
    """The bytes of a frame, from the wording of GenICam's PFNC and of MIPI CSI-2."""
    if packing in ("u24le", "u32le"):
        return codes.astype("<u4").view("u1").reshape(-1, 4)[:, : int(packing[1:3]) // 8].ravel()
    if packing.endswith("msb"):
        return np.packbits((codes.reshape(-1, 1) >> np.arange(int(packing[:2]))[::-1]).astype("u1") & 1)
    if packing.startswith("u"):
        return codes.astype({"u8": "u1", "u16le": "<u2", "u16be": ">u2"}[packing]).view("u1").ravel()
    bits = int(packing.strip("mipacked"))
    high, low = (codes >> (bits - 8)).astype("u1"), (codes % 2 ** (bits - 8)).astype("u1")
    if packing.endswith("packed"):
        high, low = high.reshape(-1, 2), low.reshape(-1, 2)
        return np.stack([high[:, 0], low[:, 0] | low[:, 1] << 4, high[:, 1]], 1).ravel()
    if packing.endswith("p"):
        return bit_stream(codes, bits)
    high = high.reshape(-1, 2 if bits == 12 else 4)
    return np.hstack([high, bit_stream(low, bits - 8).reshape(len(high), -1)]).ravel()


def fits_unit(data, first="SIMPLE  =                    T", **cards):
    """A header and its data. uint16 is stored as FITS does it, with BZERO."""
    if data is not None and data.dtype == "u2":
        data, cards = (data.astype("i4") - 32768).astype("i2"), {"BZERO": 32768, **cards}
    shape = () if data is None else data.shape[::-1]
    bits = 8 if data is None else 8 * data.itemsize * (-1 if data.dtype.kind == "f" else 1)
    cards = {
        "BITPIX": bits,
        "NAXIS": len(shape),
        **{f"NAXIS{n + 1}": side for n, side in enumerate(shape)},
        **cards,
    }
    lines = [first, *(f"{key:8}= {value!r:>20} / a comment" for key, value in cards.items()), "END"]
    header = "".join(line.ljust(80) for line in lines).encode()
    body = b"" if data is None else data.astype(data.dtype.newbyteorder(">")).tobytes()
    return header + b" " * (-len(header) % 2880) + body + bytes(-len(body) % 2880)


def ser(frames, colour=8, bits=12, flag=0, order="<u2", count=None):
    height, width = frames[0].shape
    header = struct.pack("<7i", 0, colour, flag, width, height, bits, len(frames) if count is None else count)
    body = np.array(frames).astype(order if bits > 8 else "u1").tobytes()
    return b"LUCAM-RECORDER" + header + bytes(136) + body + bytes(8 * len(frames))
