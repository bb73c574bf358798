"""Wall times of the everyday commands, each in a new process with a warm cache."""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

_RUNS = 5


def _median_seconds(arguments: list[str], folder: str) -> float:
    times = []
    for _ in range(1 + _RUNS):
        start = time.perf_counter()
        subprocess.run([sys.executable, *arguments], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        times.append(time.perf_counter() - start)
    return statistics.median(times[1:])


def main() -> None:
    read = "from symflight.tables import read_table; t = read_table('log.csv'); list(map(t.column, 'tuy'))"
    jobs = {
        f"symflight {command}": ["-m", "symflight", *command.split()]
        for command in ("--help", "generate allspark", "verify allspark", "build allspark", "build nbr2")
    } | {"three columns of a million rows, with decimal commas": ["-c", read]}
    with tempfile.TemporaryDirectory() as folder:
        rows = (
            f"{k / 1000:.3f};{k % 256};{y:.4f}"
            for k, y in enumerate(np.random.default_rng(0).normal(size=10**6))
        )
        Path(folder, "log.csv").write_text("t;u;y\n" + "\n".join(rows).replace(".", ",") + "\n")
        for name, arguments in jobs.items():
            print(f"{_median_seconds(arguments, folder):6.2f} s  {name}", flush=True)


if __name__ == "__main__":
    main()
