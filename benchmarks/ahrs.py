"""Score the generated C of `ahrs` on recordings with an optical truth, beside VQF.

    python benchmarks/ahrs.py RECORDING.csv ... [--json] [--set ahrs.PARAMETER=VALUE]

The columns are time (s), gyro_x/y/z (rad/s), accel_x/y/z (m/s²), mag_x/y/z (µT), true_w/x/y/z (sensor to
east-north-up; nan where lost) and moving. The score is the RMS error, in degrees, over the moving rows
with a truth.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

import symflight as sf


def columns(table, prefix, axes="xyz"):
    return np.column_stack([table[f"{prefix}_{axis}"] for axis in axes])


def symflight_attitude(dt, gyro, accel, mag, settings):
    block = sf.load("ahrs", settings={"dt": dt, **settings}).system.blocks["ahrs"]
    valid = np.ones(len(gyro), dtype=bool)
    inputs = {"gyro": gyro, "accel": accel, "field": mag * 1e-6, "imu_valid": valid, "field_valid": valid}
    return sf.native(block).run(**inputs)["attitude"]


def vqf_attitude(dt, gyro, accel, mag):
    from vqf import VQF

    return VQF(dt).updateBatch(gyro, accel, mag)["quat9D"]


def score(estimate, truth, moving):
    """The whole error, and its parts about and across the vertical."""
    rows = moving & np.isfinite(truth).all(axis=1)
    ours, true = (Rotation.from_quat(q[rows], scalar_first=True) for q in (estimate, truth))
    error = np.degrees((ours * true.inv()).as_rotvec()) ** 2
    parts = {"total": error, "heading": error[:, 2:], "tilt": error[:, :2]}
    return {name: round(float(np.sqrt(part.sum(axis=1).mean())), 3) for name, part in parts.items()}


def compare(path, settings):
    table = np.genfromtxt(path, delimiter=",", names=True)
    dt = round(float(np.ptp(table["time"])) / (len(table) - 1), 7)
    samples = [columns(table, sensor) for sensor in ("gyro", "accel", "mag")]
    estimates = {"symflight": symflight_attitude(dt, *samples, settings), "vqf": vqf_attitude(dt, *samples)}
    truth = columns(table, "true", "wxyz")
    return {name: score(estimate, truth, table["moving"] == 1) for name, estimate in estimates.items()}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("recordings", nargs="+", type=Path)
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    options = parser.parse_args()
    settings = {name: json.loads(value) for name, value in (pair.split("=", 1) for pair in options.set)}
    results = {path.name: compare(path, settings) for path in options.recordings}
    if options.json:
        print(json.dumps(results, indent=2))
        return
    print(f"{'RMS error, degrees':32}{'':10}{'total':>8}{'heading':>8}{'tilt':>8}")
    for recording, scores in results.items():
        for name, parts in scores.items():
            print(f"{recording:32}{name:10}" + "".join(f"{value:8.2f}" for value in parts.values()))


if __name__ == "__main__":
    main()
