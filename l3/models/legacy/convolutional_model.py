"""The kind of model that is a convolutional network."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from itertools import product
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from l3.models.base import Model, Request
from l3.models.legacy.convolutional import Network, Size
from l3.util.arrays import Array
from l3.util.files import PathLike, atomic
from l3.util.torch_threads import torch_threads

_TILE_SIDE = 384
_MAX_PIECES = 16  # in memory at once
_Piece = tuple[Array, slice, slice]
_MAX_WIDTH, _MAX_BLOCKS = 512, 64


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NetworkModel(Model):
    """A network, rendered tile by tile."""

    kind = "network"
    network: Network

    @classmethod
    def restore(
        cls, shared: dict[str, Any], shape: dict[str, Any], tensors: dict[str, Array]
    ) -> NetworkModel:
        size = Size(**shape)
        if size.width > _MAX_WIDTH or size.blocks > _MAX_BLOCKS:
            raise ValueError(f"a network has at most {_MAX_WIDTH} channels and {_MAX_BLOCKS} blocks")
        with torch.random.fork_rng([]):
            network = Network(shared["input"], shared["output"], shared["noise"], size)
        network.load_state_dict({name: torch.tensor(tensors[name]) for name in network.state_dict()})
        return cls(**shared, network=network)

    def header(self) -> dict[str, Any]:
        return super().header() | {"network": asdict(self.network.size)}

    def tensors(self) -> dict[str, Array]:
        return {name: value.cpu().numpy() for name, value in self.network.state_dict().items()}

    def to_onnx(self, path: PathLike) -> None:
        """Write a graph from `mosaic` (H×W float32 codes, any size) to `image` (H×W×C float32)."""
        height, width = self.input.cfa.shape
        axes = {0: "height", 1: "width"}
        with atomic(path) as temporary, warnings.catch_warnings():
            # The tracing exporter is marked as deprecated, but needs no further package.
            warnings.simplefilter("ignore")
            torch.onnx.export(
                _WholeFrame(self),
                (torch.zeros(2 * height, 2 * width),),
                temporary,
                input_names=["mosaic"],
                output_names=["image"],
                dynamic_axes={"mosaic": axes, "image": axes},
                opset_version=17,
                dynamo=False,
            )

    @property
    def stored_bytes(self) -> int:
        return sum(array.nbytes for array in self.tensors().values())

    @property
    def halos(self) -> list[int]:
        """Rows and columns to add around a piece of a frame: whole cells."""
        needed = self.network.margin + self.network.reach
        return [-(-needed // period) * period for period in self.network.cell]

    def _costs(self) -> dict[str, Any]:
        weights = sum(parameter.numel() for parameter in self.network.parameters())
        return {"weights": weights, "multiply_adds_per_pixel": weights // 4}

    def _render(self, codes: Array, origin: tuple[int, int], request: Request) -> Array:
        image = np.empty((*codes.shape, len(self.output.channels)), request.dtype)

        def render(down: _Piece, across: _Piece) -> None:
            (rows, wanted_rows, kept_rows), (columns, wanted_columns, kept_columns) = down, across
            mosaic = torch.from_numpy(self.input.normalise(codes[np.ix_(rows, columns)]))
            with torch.inference_mode():
                piece = self.network(mosaic[None])[0, :, kept_rows, kept_columns].permute(1, 2, 0)
            if request.dtype == "uint16":
                piece = ((piece + self.output.offset) * self.output.scale).round().clamp(0, 65535)
            image[wanted_rows, wanted_columns] = piece.numpy()

        # A piece for each thread is faster than all threads on one piece.
        pieces = list(product(*(self._pieces(axis, codes.shape[axis], origin[axis]) for axis in (0, 1))))
        threads = request.threads or torch.get_num_threads()
        with (
            torch_threads(max(1, threads // len(pieces))),
            ThreadPoolExecutor(min(threads, _MAX_PIECES)) as pool,
        ):
            list(pool.map(render, *zip(*pieces, strict=True)))
        return image

    def _pieces(self, axis: int, size: int, origin: int) -> Iterator[_Piece]:
        """Along one axis: each piece's source pixels, where its result goes, and what to keep of it."""
        halo, period, tile = self.halos[axis], self.network.cell[axis], self.input.cfa.shape[axis]
        count = -(-(size + origin) // _TILE_SIDE)
        step = -(-(size + origin) // (count * period)) * period
        for start in range(-origin, size, step):
            first, last = max(start, 0), min(start + step, size)
            places = _mirrored(torch.arange(start - halo, start + step + halo), size, tile).numpy()
            offset = halo - self.network.margin - start
            yield places, slice(first, last), slice(first + offset, last + offset)


class _WholeFrame(nn.Module):
    """Everything that `render` does, in operations that ONNX has."""

    def __init__(self, model: NetworkModel) -> None:
        super().__init__()
        self.model, self.network = model, model.network

    def forward(self, codes: Tensor) -> Tensor:
        input, (height, width) = self.model.input, codes.shape
        ceilings = torch.tensor(input.ceilings[input.cfa.indices(*input.cfa.shape)], dtype=torch.float32)
        for axis, (halo, tile) in enumerate(zip(self.model.halos, input.cfa.shape, strict=True)):
            size = codes.shape[axis]
            places = torch.arange(size + size % 2 + 2 * halo)
            ceilings = ceilings.index_select(axis, places % tile)
            codes = codes.index_select(axis, _mirrored(places - halo, size, tile))
        mosaic = (torch.minimum(codes.clamp(min=-input.margin), ceilings) - input.black_level) / input.span
        top, left = (halo - self.network.margin for halo in self.model.halos)
        image: Tensor = self.network(mosaic[None], exact=True)[0, :, top : top + height, left : left + width]
        return image.permute(1, 2, 0)


def _mirrored(places: Tensor, size: int, tile: int) -> Tensor:
    """Fold places into 0..size-1, mirroring the order of tiles but not the tiles themselves.

    Repeating the last tile, as a table does, would give its noise half the weight of every wide mean.
    """
    # Nothing negative is divided, since ONNX and Python round that differently.
    offsets = (places + tile * places.abs()) % tile
    numbers = ((2 * (places - offsets) + tile).abs() - tile) // (2 * tile)
    last = 2 * ((size - offsets + tile - 1) // tile) - 1
    return (last - (2 * (numbers % (last + 1)) - last).abs()) // 2 * tile + offsets
