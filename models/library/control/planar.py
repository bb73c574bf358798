"""Heading and Sun sensors for a body that turns about its z axis. Angles are positive about +z."""

from __future__ import annotations

import math

import numpy as np
import sympy as sp

from symflight.models.block import Block
from symflight.models.errors import ModelError
from symflight.models.functions import isfinite, where, wrap

# Cells within this share of the contrast above the darkest one see only ambient light.
_AMBIENT = 0.1


def compass(name: str) -> Block:
    """The angle from magnetic north to the body's x axis, from mag_matrix·(field - mag_offset).

    Inputs `field` and `valid`; outputs `heading` and `valid`, which a field within 3° of vertical clears.
    """
    b = Block(name, doc="Heading from a calibrated magnetometer.")
    field, valid = b.input("field", shape=3, unit="T", bounds=(-60e-6, 60e-6)), b.input("valid", dtype=bool)
    offset = b.parameter("mag_offset", np.zeros(3), unit="T", doc="hard iron")
    matrix = b.parameter("mag_matrix", np.eye(3), doc="soft iron and scale")
    x, y, z = b.let("corrected", matrix * b.let("centred", field - offset), unit="T")
    usable = b.let("usable", valid & isfinite(field) & (sp.Abs(x) + sp.Abs(y) > 0.05 * sp.Abs(z)))
    b.output("heading", where(usable, sp.atan2(-y, x), 0), unit="rad")
    b.output("valid", usable)
    return b


def sun_ring(
    name: str, *, dt: float, cells: int = 16, contrast: float = 0.2, smoothing: float = 0.2
) -> Block:
    """The direction of a light from a ring of cells, cell k facing k/cells of a turn from the body's x axis.

    Inputs: `voltage`, which rises with light; `valid`; and the body's `heading` and `rate`. Outputs: `bearing`
    in the body, if `seen`; and `azimuth` in the heading's frame, once `found`. The azimuth is smoothed over
    `smoothing` seconds, and is kept while the light is hidden or the body turns too fast to read it. The light is
    seen when the brightest cell is `contrast` volts above the darkest.
    """
    if not 4 <= cells <= 64 or not smoothing > 0:
        raise ModelError(f"Sun sensor {name!r} needs 4 to 64 cells and a positive smoothing time")
    b = Block(name, dt, doc="Direction of the Sun from a ring of shaded cells.")
    voltage, valid = b.input("voltage", shape=cells, unit="V", bounds=(0, 2.5)), b.input("valid", dtype=bool)
    heading, rate = (
        b.input("heading", unit="rad", bounds=(-math.pi, math.pi)),
        b.input("rate", unit="rad/s", bounds=(-1, 1)),
    )
    gains = b.parameter(
        "cell_gains", np.ones(cells), bounds=(0.1, 10), doc="each cell's response; readings are divided by it"
    )
    least = b.parameter("contrast", float(contrast), bounds=(1e-3, None), unit="V")
    steady = b.parameter(
        "steady_rate", 0.2, bounds=(0, None), unit="rad/s", doc="any faster smears the reading"
    )

    scales = b.let("scales", gains.applyfunc(lambda gain: 1 / gain))
    light = b.let("light", voltage.multiply_elementwise(scales), unit="V")
    darkest = b.let("darkest", sp.Min(*light, evaluate=False), unit="V")
    spread = b.let("spread", sp.Max(*light, evaluate=False) - darkest, unit="V")
    floor = b.let("floor", darkest + _AMBIENT * spread, unit="V")
    lit = b.let("lit", [where(cell > floor, cell - floor, 0) for cell in light], unit="V")
    # The centroid of the lit cells needs no model of a cell's response, other than its symmetry.
    turns = [2 * math.pi * k / cells for k in range(cells)]
    x, y = b.let(
        "centroid", sp.Matrix([[round(f(turn), 15) for turn in turns] for f in (math.cos, math.sin)]) * lit
    )
    seen = b.let("seen", valid & isfinite(voltage) & (spread > least))
    bearing = b.let("bearing", where(seen, sp.atan2(y, x), 0), unit="rad")

    found, azimuth = b.state("found", False), b.state("azimuth", 0.0, unit="rad")
    fix = b.let("fix", seen & (sp.Abs(rate) < steady) & isfinite(heading))
    weight = where(found, -math.expm1(-dt / smoothing), 1)
    smoothed = b.let(
        "smoothed",
        where(fix, wrap(azimuth + weight * wrap(heading + bearing - azimuth)), azimuth),
        unit="rad",
    )
    b.update(azimuth, smoothed)
    b.update(found, found | fix)
    b.output("bearing", bearing, unit="rad")
    b.output("seen", seen)
    b.output("azimuth", smoothed, unit="rad")
    b.output("found", found | fix)
    return b
