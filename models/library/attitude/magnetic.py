"""Control with magnetorquers. The field is in tesla, in the body frame; a dipole m makes the torque m × field."""

import math

import sympy as sp

from symflight.models.block import Block
from symflight.models.errors import ModelError
from symflight.models.functions import clip, isfinite, where
from symflight.models.signal import Expr

_FIELD_RANGE = (-6e-5, 6e-5)


def bdot(name: str = "bdot", *, dt: float, gain: float, limit: float) -> Block:
    """Detumbling: `dipole` = -gain * d(`field`)/dt, from successive samples.

    The dipole is zero until two `valid` samples follow each other, so neither the first sample nor a gap kicks the
    coils. `gain` is in A·m²·s/T. Each coil is clipped to `limit` (A·m²) by itself, which takes out energy fastest.
    """
    b = Block(name, dt=dt, doc="B-dot detumbling.")
    field = b.input("field", shape=(3,), unit="T", bounds=_FIELD_RANGE)
    valid = sp.And(b.input("valid", dtype=bool), isfinite(field))
    k = b.parameter("gain", gain, bounds=(0, 100 * gain), unit="A*m^2*s/T")
    most = _limit(b, limit)
    previous = b.state("previous", [0.0] * 3, unit="T")
    primed = b.state("primed", False, dtype=bool)
    wanted = b.let("wanted", b.let("gain_per_step", k / dt) * b.let("fall", previous - field))
    clipped = clip(wanted, -most, most)
    b.update(previous, where(valid, field, previous))
    b.update(primed, valid)
    b.output("dipole", where(sp.And(valid, primed), clipped, sp.zeros(3, 1)), unit="A*m^2")
    return b


def magnetic_allocation(
    name: str = "allocation", *, limit: float, min_field: float = 5e-6, min_angle: float = math.radians(5)
) -> Block:
    """The smallest `dipole` that gives the part of `torque` across the `field`; no coil can give the rest.

    It is zero where the field is weaker than `min_field` (T) or within `min_angle` (rad) of the torque. Past `limit`
    (A·m²) on any coil it is scaled down whole, so that the torque keeps its direction.
    """
    b = Block(name, dt=None, doc="The coil dipole for a wanted torque.")
    torque = b.input("torque", shape=(3,), unit="N*m", bounds=(-1e-5, 1e-5))
    _allocate(b, torque, limit, min_field, min_angle)
    return b


def momentum_unloading(
    name: str = "unloading", *, gain: float, limit: float, min_field: float = 5e-6
) -> Block:
    """The cross-product law: a `dipole` whose torque is -gain times the part of `momentum` across the `field`.

    `momentum` (N·m·s) is the wheels' excess, and `gain` is in 1/s. The limits are those of `magnetic_allocation`.
    """
    b = Block(name, dt=None, doc="Cross-product unloading of wheel momentum.")
    momentum = b.input("momentum", shape=(3,), unit="N*m*s", bounds=(-0.01, 0.01))
    k = b.parameter("gain", gain, bounds=(0, 100 * gain), unit="1/s")
    _allocate(b, b.let("torque", -k * momentum, unit="N*m"), limit, min_field, None)
    return b


def _limit(b: Block, limit: float) -> sp.Expr:
    return b.parameter("limit", limit, bounds=(0, 10 * limit), unit="A*m^2", doc="of each coil")


def _allocate(b: Block, torque: sp.Matrix, limit: float, min_field: float, min_angle: float | None) -> None:
    field = b.input("field", shape=(3,), unit="T", bounds=_FIELD_RANGE)
    most = _limit(b, limit)
    weakest = b.parameter("min_field", min_field, bounds=(0, 1e-4), unit="T")
    square = b.let("field_squared", field.dot(field))
    wanted = b.let(
        "wanted", b.let("inverse_field", field * b.let("inverse_square", 1 / square)).cross(torque)
    )
    usable = sp.And(square > weakest**2, isfinite(wanted))
    if min_angle is not None:
        angle = b.parameter("min_angle", min_angle, bounds=(0, math.pi / 2), unit="rad")
        across = b.let("across_squared", wanted.dot(wanted) * square)
        usable = sp.And(usable, across >= b.let("sine_squared", sp.sin(angle) ** 2) * torque.dot(torque))
    peak = b.let("peak", sp.Max(*wanted.applyfunc(sp.Abs)))
    scaled = wanted * b.let("scale", where(peak > most, most / peak, 1))
    b.output("dipole", where(usable, scaled, sp.zeros(3, 1)), unit="A*m^2")


def magnetometer_calibration(name: str = "calibration", *, mounting: Expr = None) -> Block:
    """`field` = mounting * mag_matrix * (`raw` - mag_offset): hard and soft iron removed, in the body frame.

    The columns of `mounting` are the sensor's axes in the body frame. The two parameters are in the sensor's
    own axes, as `symflight calibrate` finds them.
    """
    axes = sp.eye(3) if mounting is None else sp.Matrix(mounting)
    if axes.shape != (3, 3) or not all(e.is_number and abs(e) < 1e-3 for e in axes.T * axes - sp.eye(3)):
        raise ModelError(
            "mounting must be a 3×3 matrix of numbers whose columns are perpendicular unit vectors"
        )
    b = Block(name, doc="The magnetometer's calibration and mounting.")
    raw = b.input("raw", shape=3, unit="T", bounds=_FIELD_RANGE)
    offset = b.parameter("mag_offset", [0.0] * 3, bounds=(-1e-3, 1e-3), unit="T", doc="hard iron")
    matrix = b.parameter("mag_matrix", sp.eye(3), bounds=(-10, 10), doc="soft iron and scale")
    b.output("field", b.let("correction", axes * matrix) * b.let("centred", raw - offset), unit="T")
    return b


def field_monitor(name: str = "monitor", *, dt: float, tolerance: float, patience: float = 20.0) -> Block:
    """Watches a magnetometer's `innovation` for iron and magnets nearby. `tolerance` has the same unit.

    `excess` is by how much its square, smoothed for 0.1 s, passes tolerance²; `upset` holds that for about a
    second. `lost` is true for one step once the field has disagreed, while the body turned, for `patience`
    seconds longer than it agreed: then the filter's idea of the field is what is wrong.
    """
    b = Block(name, dt=dt, doc="Magnetic disturbances, from the magnetometer's innovation.")
    innovation = b.input("innovation", shape=3, bounds=(-5 * tolerance, 5 * tolerance))
    rate = b.input("rate", shape=3, unit="rad/s", bounds=(-5, 5))
    allowed = b.parameter("tolerance", tolerance, bounds=(0, 100 * tolerance)) ** 2
    wait = b.parameter("patience", patience, bounds=(0, 100 * patience), unit="s")
    smooth, upset, trust = b.state("smooth", [0.0] * 3), b.state("upset", 0.0), b.state("trust", 0.0, unit="s")
    misfit = b.let("misfit", smooth + (1 - math.exp(-dt / 0.1)) * b.let("news", innovation - smooth))
    excess = b.let("excess", sp.Max(misfit.dot(misfit) - allowed, 0))
    # A decay that never reaches zero would end in subnormal numbers, which are slow.
    held = b.let("held", sp.Max(excess, where(upset > allowed / 1000, upset * math.exp(-dt), 0)))
    turning = b.let("turning", dt * sp.Min(rate.dot(rate), 1), unit="s")
    lost = b.let("lost", trust < -wait)
    b.update(smooth, misfit)
    b.update(upset, held)
    b.update(trust, where(lost, wait, sp.Min(trust + where(held > allowed / 2, -turning, turning), 3 * wait)))
    for output, value in {"excess": excess, "upset": held, "lost": lost}.items():
        b.output(output, value)
    return b
