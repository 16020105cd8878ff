"""Wall time and peak memory of `l3 train` and `l3 demo`, each as a whole process.

python benchmarks/training_cost.py [CASE...]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def leaves(count: int) -> list[str]:
    return [f"--scenes=dead-leaves:{seed}" for seed in range(count)]


CASES = {
    "rgbw": ["train", "rgbw"],
    "rgbw-thesis": ["train", "rgbw", "--method=thesis"],
    "x-trans": ["train", "x-trans"],
    "30-scenes": ["train", "rgbw", "--method=global", *leaves(30)],
    "300-scenes": ["train", "rgbw", "--method=global", *leaves(300)],
    "demo": ["demo"],
}


def measure(arguments: list[str]) -> tuple[float, float]:
    """Seconds and gigabytes."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        command = [sys.executable, "-m", "l3", *arguments, "-o", Path(folder, "out.l3")]
        _, status, usage = os.wait4(subprocess.Popen(command, stdout=sys.stderr).pid, 0)
        if status:
            sys.exit(f"l3 {arguments[0]} failed")
        return time.perf_counter() - start, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


if __name__ == "__main__":
    print("| Case | Seconds | Peak GB |\n|---|---|---|")
    for name in sys.argv[1:] or CASES:
        print("| {} | {:.0f} | {:.2f} |".format(name, *measure(CASES[name])), flush=True)
