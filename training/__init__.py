"""Training and judging pipelines."""

from typing import TYPE_CHECKING

from l3.training.data.from_raw import Like
from l3.training.data.linear_photographs import LinearPhotographs
from l3.training.data.pairs import Pairs
from l3.training.data.photographs import Photographs
from l3.training.data.remosaic import Remosaic
from l3.training.data.simulated import Simulated
from l3.training.data.stacks import Stacks
from l3.training.trainer import train
from l3.training.tuning.tune import Tuned, tune
from l3.util.lazy import lazy_names

if TYPE_CHECKING:
    from l3.training.data.torch_dataset import Dataset
    from l3.training.scielab_loss import SCIELAB

__all__ = [
    "SCIELAB",
    "Dataset",
    "Like",
    "LinearPhotographs",
    "Pairs",
    "Photographs",
    "Remosaic",
    "Simulated",
    "Stacks",
    "Tuned",
    "train",
    "tune",
]
# These load torch.
__getattr__ = lazy_names(
    __name__, {"l3.training.data.torch_dataset": ("Dataset",), "l3.training.scielab_loss": ("SCIELAB",)}
)
