"""Peak memory of reading, and of training on, a 2 GB cube in each format.

    python benchmarks/large_cube.py [--format envi ...] [--no-train]

It needs 4 GB of room in the temporary folder, and a Unix system.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

SIDE, WAVELENGTHS_NM = 4162, np.arange(400, 701, 10)  # 2.0 GB as float32
FILES = {"envi": "a.hdr", "npy": "a.npy", "npz": "a.npz", "tiff": "a.tif", "v5": "a.mat", "v7.3": "a.mat"}


def write(form: str, path: Path) -> None:
    """Save a built-in scene, tiled to the full size."""
    import h5py
    import tifffile
    from scipy.io import savemat
    from spectral.io import envi

    from l3.simulation import load_scene

    tile = load_scene("dead-leaves", WAVELENGTHS_NM, size=(256, 256)).cube()
    cube = np.pad(tile, [(0, SIDE - 256)] * 2 + [(0, 0)], "symmetric")
    if form == "envi":
        envi.save_image(str(path), cube, interleave="bsq")
    elif form == "npy":
        np.save(path, cube)
    elif form == "npz":
        np.savez(path, cube)
    elif form == "tiff":
        tifffile.imwrite(path, cube.transpose(2, 0, 1))
    elif form == "v5":
        savemat(path, {"cube": cube})
    else:
        with h5py.File(path, "w", userblock_size=512) as file:
            file.create_dataset("cube", data=cube.T, chunks=(1, 256, 256))


def peak_gb(path: Path, training: bool) -> float:
    """This process's peak resident memory after reading every pixel, or after training."""
    from l3.simulation import load_scene

    scene = load_scene(path, WAVELENGTHS_NM)
    if training:
        from l3.training import Simulated, train

        train(Simulated("bayer", [scene]), preset="fast", progress=False)
    else:
        scene.project(np.ones((len(WAVELENGTHS_NM), 1)))
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--format", nargs="+", choices=FILES, default=list(FILES))
    parser.add_argument("--no-train", action="store_true")
    options = parser.parse_args()
    for form in options.format:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, FILES[form])
            in_fresh_process(write, form, path)
            print(f"{form}: reading {in_fresh_process(peak_gb, path, False):.2f} GB", flush=True)
            if not options.no_train:
                print(f"{form}: training {in_fresh_process(peak_gb, path, True):.2f} GB", flush=True)


if __name__ == "__main__":
    main()
