"""ITASAT: a spinning microsatellite that turns its spin axis to the ecliptic normal with two wheels."""

import math

import sympy as sp

import symflight as sf

DT = 0.02
OBLIQUITY = math.radians(23.44)
INERTIA = sf.setting(
    "inertia", (6.5, 6.5, 7.9), unit="kg*m^2", doc="Principal moments; axis 3 is the spin axis."
)
WHEEL_INERTIA = sf.setting("wheel_inertia", 0.0077, unit="kg*m^2")

# The linear part is a block of its own, so that the loop's margins follow a retune.
pd = sf.Block("pd", dt=DT)
k1 = pd.parameter("k1", sf.setting("k1", 3.0, unit="N*m"), unit="N*m", bounds=(0, 30))
k2 = pd.parameter("k2", sf.setting("k2", 3.0, unit="N*m*s"), unit="N*m*s", bounds=(0, 30))
pd.output("u1", k1 * (pd.input("v1") - pd.input("reference") / 2) + k2 * pd.input("w1"))
pd.output("u2", k1 * pd.input("v2") + k2 * pd.input("w2"))


def spin_axis_controller() -> sf.Block:
    b = sf.Block("controller", dt=DT, doc="Torques of the wheels on body axes 1 and 2 that align axis 3.")
    attitude = b.input("attitude", shape=4, bounds=(-1, 1), doc="From the body to the equatorial frame.")
    w1, w2, w3 = b.input("rate", shape=3, unit="rad/s", bounds=(-0.5, 0.5))
    speed = b.input("wheel_speed", shape=2, unit="rad/s", bounds=(-300, 300), doc="Relative to the body.")
    active = sp.And(*(b.input(name, dtype=bool) for name in ("enable", "attitude_valid", "speed_valid")))
    limit = b.parameter("torque_limit", 1.0, unit="N*m", bounds=(0, 5), doc="Assumed.")
    I1, I2, _ = INERTIA

    to_ecliptic = sp.Matrix([math.cos(OBLIQUITY / 2), -math.sin(OBLIQUITY / 2), 0, 0])
    q0, q1, q2, q3 = b.let("q", sf.attitude.multiply(to_ecliptic, attitude))
    h1, h2 = b.let("h", WHEEL_INERTIA * (sp.Matrix([w1, w2]) + speed), unit="N*m*s")

    # |v| = tan(tilt / 2) has no bound at 180°, so past 90° it stays 1. At 180° itself any way will do.
    lean = b.let("lean", sp.Matrix([q2 * q3 + q0 * q1, q0 * q2 - q1 * q3]))
    divisor = b.let("divisor", sp.Max(q0**2 + q3**2, sp.sqrt(lean.dot(lean))))
    v1, v2 = b.let("v", sf.where(divisor > 1e-6, lean / divisor, [1, 0]))

    feedback = b.include(pd, {"v1": v1, "v2": v2, "w1": w1, "w2": w2, "reference": 0})
    u1 = I2 * w2 * w3 + h2 * w3 + feedback["u1"]
    u2 = -I1 * w1 * w3 - h1 * w3 + feedback["u2"]
    b.output("torque", sf.where(active, sf.clip(b.let("u", [u1, u2]), -limit, limit), 0), unit="N*m")
    return b


system = sf.System("itasat", doc=__doc__)
enable = system.command("enable", False, doc="The wheels get no torque until this is set.")
control = system.task("control", period=DT, budget=0.001)

# The design has no estimator: attitude and rate come from a unit on the bus, and the wheels take a torque.
bus, signal = sf.devices.I2C(sda=8, scl=9), sf.devices.signal
measured = [signal("q", shape=4), signal("rate", shape=3, unit="rad/s")]
attitude = control.add(sf.devices.I2CSensor("attitude", bus, address=0x30, outputs=measured))
speeds = [signal("speed", shape=2, unit="rad/s")]
tachometers = control.add(sf.devices.I2CSensor("tachometers", bus, address=0x32, outputs=speeds))
controller = control.add(
    spin_axis_controller(),
    attitude=attitude.q,
    rate=attitude.rate,
    wheel_speed=tachometers.speed,
    enable=enable,
    attitude_valid=attitude.valid,
    speed_valid=tachometers.valid,
)
torques = [signal("torque", shape=2, unit="N*m")]
wheels = control.add(
    sf.devices.I2CActuator("wheels", bus, address=0x31, inputs=torques), torque=controller.torque
)
system.telemetry(attitude.q, attitude.rate, tachometers.speed, controller.torque, period=0.2)

# One axis without spin, where v is half the tilt.
tilt_loop = sf.linear.Loop(
    "tilt",
    plant=-1 / (INERTIA[0] * sf.s**2),
    controller=pd,
    within=controller,
    sensor={"v1": 0.5, "w1": sf.s},
    dt=DT,
)
system.loop(tilt_loop, sensor=attitude, actuator=wheels)
