import numpy as np
import pytest
import torch

from l3.specs import Output
from l3.training.data.dataset import Batch
from l3.training.data.targets import Colour, DevelopedPicture, SeenColour, Target

OUTPUT = Output("linear-srgb", ("R", "G", "B"), (1.0, 1.0, 1.0))
IDEAL = 0.2 + 0.5 * torch.rand(2, 3, 24, 24, generator=torch.Generator().manual_seed(0))


def batch(weight, viewing=()):
    weights = np.full((2, 24, 24), weight, np.float32)
    return Batch(weights, IDEAL.movedim(1, 3).numpy(), weights, np.zeros((2, 2)), np.array(viewing))


def test_the_error_of_an_offset_has_its_closed_form():
    assert Target(OUTPUT, 0.08).errors(IDEAL + 0.03, IDEAL, batch(2)).numpy() == pytest.approx(0.1, rel=1e-4)
    # Grey has no chroma, so one of three axes holds it all.
    assert Colour(OUTPUT).errors(IDEAL + 0.03, IDEAL, batch(2)).numpy() == pytest.approx(0.06 / 3**0.5, 1e-2)


@pytest.mark.parametrize(("kind", "viewing"), [(SeenColour, [1, 0.5]), (DevelopedPicture, [np.eye(3)] * 2)])
def test_a_visible_error_is_least_at_the_ideal_and_grows_with_the_distance(kind, viewing):
    errors = [kind(OUTPUT).errors(IDEAL + step, IDEAL, batch(1, viewing)) for step in (0, -0.03, 0.03, 0.06)]
    none, darker, lighter, farther = (each.numpy() for each in errors)
    assert (none < lighter / 5).all()
    assert darker / lighter == pytest.approx(1, abs=0.1) and farther / lighter == pytest.approx(2, abs=0.2)
