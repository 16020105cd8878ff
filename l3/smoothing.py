"""Smoothing the flat regions of a rendered image."""

import numpy as np

from l3.arrays import Array
from l3.errors import L3Error
from l3.model import Model

_SIDE = 7
_NOISE_SHARE = 0.4  # of the sensor's noise variance: a region that varies this much is smoothed by half


def smooth(image: Array, model: Model, *, strength: float = 1.0) -> Array:
    """Blend a model's float32 image toward its local mean where it varies no more than noise would make it.

    This is the guided filter of He, Sun and Tang (2010), with a threshold that follows the local noise.
    """
    from scipy.ndimage import uniform_filter

    white = np.array(model.output.white, np.float32)
    if image.ndim != 3 or image.shape[2] != len(white) or image.dtype.kind != "f":
        raise L3Error(f"the image is {image.dtype} of shape {image.shape}. Give the model's float32 render.")
    if not 0 <= strength <= 1000:
        raise L3Error(
            f"a smoothing strength of {strength:g} is not possible. Give 0 to 1000; the default is 1."
        )
    mean = uniform_filter(image, (_SIDE, _SIDE, 1))
    power = uniform_filter(np.square(image).sum(axis=2), _SIDE, np.float64)
    variance = (power - np.square(mean).sum(axis=2)).clip(0) / (white @ white)
    noise = strength * _NOISE_SHARE * model.noise.deviation(mean @ white / (white @ white)) ** 2
    flat = (noise / (variance + noise + 1e-30)).astype(np.float32)[..., None]
    pull, target = (uniform_filter(each, (_SIDE, _SIDE, 1)) for each in (flat, flat * mean))
    return np.asarray((1 - pull) * image + target)
