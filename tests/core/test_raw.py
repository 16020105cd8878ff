import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from l3 import CFA, L3Error
from l3.levelling import codes_for
from l3.raw import Raw
from l3.specs import Input

BAYER, RGBW = CFA.parse("RGGB"), CFA.parse("RG/WB")
MODEL = Input(BAYER, 64, 4095, (0.5, 1.0, 0.7))


def flat(cfa, levels, black=256, white=16383, **metadata):
    codes = black + np.minimum(levels, 1)[cfa.indices(12, 12)] * (white - black)
    return Raw(np.rint(codes).astype(np.uint16), cfa, black, white, **metadata)


def seen(raw, model):
    """The first sample of each channel, as the model takes it."""
    codes, origin = codes_for(raw, model)
    _, first = np.unique(model.cfa.indices(*codes.shape, origin), return_index=True)
    return model.normalise(codes, origin).ravel()[first]


@given(
    tile=st.sampled_from(["RGGB", "RGB", "RGB/GBR/BRG", "RRGG/RRGG/GGBB/GGBB"]),
    y=st.integers(0, 3),
    x=st.integers(0, 3),
)
def test_a_model_serves_any_shift_of_its_tile_and_any_levels(tile, y, x):
    cfa = CFA.parse(tile)
    raw = flat(cfa.shifted((y, x)), (0.2, 0.4, 0.6))
    assert seen(raw, Input(cfa, 64, 4095, (1, 1, 1))) == pytest.approx((0.2, 0.4, 0.6), abs=2e-4)


def test_black_is_subtracted_by_site_and_stays_signed():
    blacks = np.array([[500, 510], [520, 530]])
    raw = Raw((np.tile(blacks, (4, 4)) - 20).astype(np.uint16), BAYER, blacks, 4546)
    assert (codes_for(raw, MODEL)[0] == 64 - 20).all()
    assert raw.linear() == pytest.approx(np.full((8, 8), -20 / 4031), rel=0.01)


@given(neutral=st.tuples(*[st.floats(0.2, 1)] * 3), level=st.floats(0.01, 8))
def test_a_neutral_stays_neutral_at_any_level_and_balance(neutral, level):
    raw = flat(BAYER, level * np.array(neutral) / max(neutral), neutral=neutral)
    assert seen(raw, MODEL) == pytest.approx(min(level, 1) * np.array(MODEL.neutral), abs=5e-4)


def test_a_white_channel_that_is_turned_down_stays_clipped():
    raw = flat(RGBW, (0.25, 0.5, 0.35, 1.5), neutral=(0.5, 1, 0.7, 3))
    assert seen(raw, Input(RGBW, 64, 4095, (0.5, 1, 0.7, 2))) == pytest.approx((0.25, 0.5, 0.35, 1), abs=2e-4)


def test_grey_world_leaves_clipped_tiles_out():
    raw = flat(BAYER, (0.2, 0.4, 0.1))
    raw.codes[:6] = raw.white_level
    assert raw.grey_world() == pytest.approx((0.5, 1, 0.25), rel=1e-3)


def test_a_model_with_a_margin_gets_signed_codes():
    codes, _ = codes_for(
        Raw(np.array([[-7.2, 260.0], [3.0, 999 / 10]]), BAYER, 0, 255), Input(BAYER, 0, 255, (1,) * 3, 25)
    )
    assert (codes.dtype, codes.tolist()) == (np.int16, [[-7, 260], [3, 100]])


def test_frames_that_do_not_fit_are_refused():
    with pytest.raises(L3Error, match="RG/WB, which is no shift of the model's RG/GB"):
        codes_for(flat(RGBW, (0.1,) * 4), MODEL)
    with pytest.raises(L3Error, match="codes reach 9000"):
        codes_for(Raw(np.full((4, 4), 9000, np.uint16), BAYER, 64, 4095), MODEL)
    with pytest.raises(L3Error, match="smaller than the tile"):
        codes_for(Raw(np.zeros((1, 4), np.uint16), BAYER, 64, 4095), MODEL)
    with pytest.raises(L3Error, match="H×W"):
        Raw(np.zeros((4, 4, 3), np.uint16), BAYER, 64, 4095)
