"""From a real raw frame to a picture: what happens before and after a model."""

from l3.pipeline.developed import Developed, develop, develop_sequence
from l3.pipeline.lens_shading import shading_from_flat

__all__ = ["Developed", "develop", "develop_sequence", "shading_from_flat"]
