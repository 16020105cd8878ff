"""The packings, levels and pixel formats of docs/fixed-point.md in NumPy, which every path must equal."""

import numpy as np

BITS = {"u16le": 16, "u8": 8, "mipi10": 10, "mipi12": 12, "mipi14": 14, "10p": 10, "12p": 12, "12packed": 12}
BITS |= {"u24le": 24, "u32le": 32}
SHARES = {"bt709": (0.2126, 0.0722), "bt601": (0.299, 0.114)}  # of red and blue in luma


def bit_stream(fields, bits):
    """The fields of the last axis, one after another from the lowest bit."""
    ones = fields[..., None] >> np.arange(bits) & 1
    return np.packbits(ones.reshape(*fields.shape[:-1], -1).astype(np.uint8), axis=-1, bitorder="little")


def packed(codes, packing):
    """H×W codes as H rows of bytes."""
    bits, codes = BITS[packing], codes.astype(np.int64)
    if packing in ("u16le", "u8", "10p", "12p", "u24le", "u32le"):
        return bit_stream(codes, bits)
    pixels = 2 if bits == 12 else 4
    groups = np.pad(codes, [(0, 0), (0, -codes.shape[1] % pixels)]).reshape(len(codes), -1, pixels)
    groups = np.dstack([groups >> bits - 8, bit_stream(groups, bits - 8)]).astype(np.uint8)
    if packing == "12packed":
        return groups[..., [0, 2, 1]].reshape(len(codes), -1)[:, : -(-3 * codes.shape[1] // 2)]
    return groups.reshape(len(codes), -1)


def levelled(codes, input, black, white, gains, origin=(0, 0)):
    """Codes in the model's levels. `gains` has the tile's shape, with 65536 for 1."""
    span, codes = (white - black) << 16, codes.astype(np.int64)
    for shift in range(22, 0, -1):
        factors = ((gains.astype(np.int64) * input.span << shift) + span // 2) // span
        if factors.max() <= 32767:
            break
    rows, columns = (
        (np.arange(size) + start) % tile
        for size, start, tile in zip(codes.shape, origin, gains.shape, strict=True)
    )
    moved = input.black_level + (
        (codes - black) * factors.clip(max=32767)[np.ix_(rows, columns)] + (1 << shift - 1) >> shift
    )
    return moved.clip(np.where(codes < white, 0, input.white_level), 65535).astype(np.uint16)


def pixels(srgb, pixel_format, yuv="bt709"):
    """The bytes of H×W×3 8-bit sRGB in another format."""
    if pixel_format in ("nv12", "yuyv422"):
        luma, chroma = ycbcr(srgb, yuv, rows=2 if pixel_format == "nv12" else 1)
        if pixel_format == "nv12":
            return luma[: len(srgb), : srgb.shape[1]].tobytes() + chroma.tobytes()
        return np.dstack([luma, chroma.reshape(luma.shape)]).tobytes()
    if pixel_format == "rgb565le":
        return ((srgb >> [3, 2, 3]) @ [2048, 32, 1]).astype("<u2").tobytes()
    order = {"rgb24": [0, 1, 2], "rgba": [0, 1, 2, 3], "bgra": [2, 1, 0, 3]}[pixel_format]
    return np.dstack([srgb, np.full_like(srgb[..., 0], 255)])[..., order].tobytes()


def ycbcr(srgb, yuv, rows):
    (red, blue), full = SHARES[yuv[:5]], yuv.endswith("full")
    srgb = np.pad(srgb.astype(np.int64), [(0, len(srgb) % rows), (0, srgb.shape[1] % 2), (0, 0)], "edge")
    whole, half = 2 * round(32768 * (255 if full else 219) / 255), round(32768 * (255 if full else 224) / 255)
    factors = [round(whole * red), whole - round(whole * red) - round(whole * blue), round(whole * blue)]
    luma = (srgb * factors >> 8).sum(axis=2) + 129 + (0 if full else 4096) >> 8
    means = srgb.reshape(len(srgb) // rows, rows, -1, 2, 3).sum(axis=(1, 3)) * (128 // rows)
    cb, cr = round(half * red / (1 - blue)), round(half * blue / (1 - red))
    factors = np.array([[cb, half - cb, half], [half, half - cr, cr]])
    chroma = ((means[..., None, :] * factors >> 16) * [[-1, -1, 1], [1, -1, -1]]).sum(axis=3) + 32895 >> 8
    return luma.astype(np.uint8), chroma.astype(np.uint8)
