import numpy as np
import pytest
import torch

from l3.training.loss import rms_error


def test_the_rms_error_of_an_offset_is_that_offset():
    ideal = torch.rand(2, 3, 16, 16, generator=torch.Generator().manual_seed(0))
    errors = rms_error(ideal + 0.03, ideal, torch.full((2, 16, 16), 2.0), 0.08)
    assert errors.numpy() == pytest.approx(np.full(2, 0.1), rel=1e-4)
