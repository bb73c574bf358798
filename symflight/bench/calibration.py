"""Sensor calibration from logs, in SI units. A log that can't support an answer is refused."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage, optimize

from symflight.bench.fit import Array, independent_samples

_LEAST_ROWS = 50
_AXES = "xyz"


class PoorLog(Exception):
    """The log was read, but does not cover what the calibration needs."""


@dataclass(frozen=True)
class Calibration:
    values: Mapping[str, tuple[Any, str | None]]  # by parameter name, each with its unit
    quality: dict[str, float]
    notes: tuple[str, ...] = ()


def _need_rows(samples: Array) -> None:
    if len(samples) < _LEAST_ROWS:
        raise PoorLog(f"it has {len(samples)} rows, and needs at least {_LEAST_ROWS}")


def gyro(rates: Array) -> Calibration:
    """The bias, and the noise of one sample, from a gyro at rest."""
    _need_rows(rates)
    bias, noise = rates.mean(axis=0), rates.std(axis=0, ddof=1)
    # Motion is slow beside noise, so it shows as a spread far above that of neighbouring samples.
    jitter = np.diff(rates, axis=0).std(axis=0) / math.sqrt(2)
    if (moving := (noise > 3 * jitter + math.radians(0.02)) | (noise > math.radians(3))).any():
        axis = int(np.argmax(noise * moving))
        spread = f"{math.degrees(noise[axis]):.2g} deg/s RMS on {_AXES[axis]}"
        raise PoorLog(f"the gyro was moving ({spread}). Log it at rest, with the motors off")
    if not noise.any():
        raise PoorLog("every row is the same, as from a sensor that is not running")
    if np.abs(bias).max() > 0.5:
        raise PoorLog(f"a bias of {math.degrees(np.abs(bias).max()):.3g} deg/s is a turn, or the wrong unit")
    error = max(noise[axis] / math.sqrt(independent_samples(rates[:, axis])) for axis in range(3))
    values = {"gyro_bias": (bias, "rad/s"), "gyro_noise": (float(np.sqrt(np.mean(noise**2))), "rad/s")}
    return Calibration(values, {"95 % error of the bias (deg/s)": math.degrees(1.96 * error)})


def _ellipsoid(points: Array) -> tuple[Array, Array, float]:
    """The centre and the symmetric matrix that bring points to a unit circle or sphere, and the RMS left."""
    middle, size, n = points.mean(axis=0), float(points.std(axis=0).max()), points.shape[1]
    scaled, upper = (points - middle) / size, np.triu_indices(n)

    def matrix(entries: Array) -> Array:
        full = np.zeros((n, n))
        full[upper] = entries
        return full + np.triu(full, 1).T

    def residual(x: Array) -> Array:
        # As a distance in the data, or shrinking everything towards a far centre would pass for a fit.
        shape = matrix(x[n:])
        corrected = (scaled - x[:n]) @ shape
        length = np.linalg.norm(corrected, axis=1)
        return (length - 1) * length / np.linalg.norm(corrected @ shape, axis=1)  # type: ignore[no-any-return]

    sphere = np.linalg.lstsq(np.c_[2 * scaled, np.ones(len(scaled))], (scaled**2).sum(axis=1))[0]
    radius = math.sqrt(sphere[n] + sphere[:n] @ sphere[:n])
    start = np.r_[sphere[:n], np.eye(n)[upper] / radius]
    best = optimize.least_squares(residual, start, loss="soft_l1", f_scale=0.05, max_nfev=100)
    centre, shape = middle + size * best.x[:n], matrix(best.x[n:]) / size
    return (
        centre,
        shape,
        float(np.sqrt(np.mean((np.linalg.norm((points - centre) @ shape, axis=1) - 1) ** 2))),
    )


def _coverage(directions: Array) -> float:
    """The share of 12 sectors of the circle, or of 26 patches of the sphere, that hold samples."""
    if directions.shape[1] == 2:
        angles = np.arange(12) * math.tau / 12
        centres = np.c_[np.cos(angles), np.sin(angles)]
    else:
        centres = np.array([c for c in itertools.product((-1.0, 0.0, 1.0), repeat=3) if any(c)])
        centres /= np.linalg.norm(centres, axis=1, keepdims=True)
    return float(np.mean(np.bincount(np.argmax(directions @ centres.T, axis=1), minlength=len(centres)) >= 2))


def magnetometer(field: Array) -> Calibration:
    """Hard and soft iron, so that matrix·(field - offset) has one length. A turn about one axis gives two."""
    _need_rows(field)
    field = field[:: -(-len(field) // 20_000)]
    _, spreads, directions = np.linalg.svd(field - field.mean(axis=0), full_matrices=False)
    if not spreads[1] > 0.1 * spreads[0]:
        raise PoorLog("the sensor hardly turned. Turn it through a full circle, or through all directions")
    axes, notes = [0, 1, 2], []
    if spreads[2] < 0.15 * spreads[1]:
        spin = int(np.argmax(np.abs(directions[2])))
        if abs(directions[2, spin]) < math.cos(math.radians(20)):
            raise PoorLog("it turned in a plane that is tilted to the sensor's axes. Turn it about x, y or z")
        axes.remove(spin)
        notes.append(f"The turn was about {_AXES[spin]} alone, so that axis is left uncorrected.")
    centre, shape, spread = _ellipsoid(field[:, axes])
    coverage, scales = _coverage((field[:, axes] - centre) @ shape), np.linalg.eigvalsh(shape)
    if spread > 0.12:
        raise PoorLog(
            f"the corrected field varies by {spread:.0%}: the sensor hardly turned, or iron moved nearby"
        )
    if coverage < (1 if len(axes) == 2 else 0.6):
        more = (
            "Turn it through a full circle" if len(axes) == 2 else "Turn it upside down and on each side too"
        )
        raise PoorLog(f"it covers {coverage:.0%} of the directions. {more}")
    if not scales[0] > scales[-1] / 3:
        raise PoorLog("the field is over 3 times stronger along one axis than another. Move the iron away")
    strength = float(np.prod(scales) ** (-1 / len(axes)))
    if not 2e-6 < strength < 2e-4:
        raise PoorLog(f"a field of {strength * 1e6:.3g} uT is not the Earth's. Is the unit right?")
    offset, matrix = np.zeros(3), np.eye(3)
    offset[axes], matrix[np.ix_(axes, axes)] = centre, shape * strength
    quality = {"field (uT)": strength * 1e6, "spread left (%)": 100 * spread, "coverage (%)": 100 * coverage}
    return Calibration({"mag_offset": (offset, "T"), "mag_matrix": (matrix, None)}, quality, tuple(notes))


def sun_cells(readings: Array) -> Calibration:
    """Each cell's peak over the mean peak, from a slow turn that shows every cell the same lamp."""
    _need_rows(readings)
    smooth = ndimage.median_filter(readings, size=(3, 1), mode="nearest")
    peaks, count = smooth.max(axis=0), readings.shape[1]
    relative = smooth / np.maximum(peaks, 1e-12)
    poor = []
    for cell, row in enumerate(smooth.argmax(axis=0)):
        lit = peaks[cell] > 0.5 * np.median(peaks) and relative[:, cell].min() < 0.7
        # In a ring, a cell that faces the lamp has its two neighbours lit alike.
        centred = count < 8 or abs(relative[row, cell - 1] - relative[row, (cell + 1) % count]) < 0.3
        if not (lit and centred and np.sum(relative.argmax(axis=1) == cell) >= 3):
            poor.append(str(cell))
    if poor:
        raise PoorLog(
            f"these cells never faced the lamp, or are dead: {', '.join(poor)}. Turn slowly, and farther"
        )
    gains = peaks / peaks.mean()
    return Calibration(
        {"cell_gains": (gains, None)}, {"largest deviation (%)": 100 * float(np.abs(gains - 1).max())}
    )
