"""The robot on a level floor: held at a tilt for a second, and then let go."""

from math import radians

import sympy as sp

import symflight as sf


def scenarios(system):
    names = ("mass", "height", "inertia", "wheel_mass", "radius", "stall_torque", "free_speed")
    plant, g = sf.Plant(system, step=0.002), 9.81
    m, h, J, M, r, stall, free = (plant.parameter(name, sf.setting(name)) for name in names)
    push = plant.parameter("push", 0.0, unit="N")  # forwards, on the centre of mass
    x, v = plant.state("distance", 0.0, unit="m"), plant.state("speed", 0.0, unit="m/s")
    tilt, w = plant.state("tilt", radians(8), unit="rad"), plant.state("rate", 0.0, unit="rad/s")
    pwm = (plant.actuator("left.pwm") + plant.actuator("right.pwm")) / 2

    torque = plant.let("torque", stall * (pwm / 255 - (v / r - w) / free))
    sin, cos = sp.sin(tilt), sp.cos(tilt)
    masses = sp.Matrix([[M + m, m * h * cos], [m * h * cos, J + m * h**2]])
    forces = sp.Matrix([torque / r + m * h * w**2 * sin + push, h * (m * g * sin + push * cos) - torque])
    is_free = (plant.time >= 1) & (abs(tilt) < radians(80))
    a, alpha = plant.let("acceleration", sf.where(is_free, masses.LUsolve(forces), 0))
    plant.derivative([x, v, tilt, w], [v, a, w, alpha])
    plant.update([v, w], sf.where(is_free, [v, w], 0))  # lying on the floor

    gyro = sf.environment.measure(plant, "gyro", w, noise=radians(0.1), bias=radians(0.5))
    plant.sensor("imu.gyro", [0, gyro, 0])
    plant.sensor("imu.accel", sp.Matrix([a * cos - g * sin, 0, a * sin + g * cos]) + 0.05 * plant.noise(3))
    for wheel in ("left", "right"):
        plant.sensor(f"{wheel}.angle", x / r - tilt)
    lean = plant.output("lean", sp.deg(tilt), unit="deg")
    plant.output("travel", x, unit="m")
    plant.output("PWM", pwm, unit="count")

    def around(value):
        return lambda rng: value * rng.uniform(0.85, 1.15)

    def scenario(name, doc, require, later=None, faults=None):
        spread = {key: around(sf.setting(key)) for key in ("mass", "height", "inertia")}
        commands = {0.99: {"run": True}, **(later or {})}
        return sf.Scenario(name, plant, duration=12, quick=True, doc=doc, commands=commands,
                           faults=faults or {}, disperse=spread, require=require)

    def upright(start):
        return need.settles("upright", lean, within=2, start=start, below=3, unit="deg")

    def shove(newtons):
        return {5: {"push": newtons}, 5.1: {"push": 0}}

    need = sf.require
    drift = need.maximum("drift", abs(x), below=0.4, unit="m")
    arrival = need.final("distance", x, near=1.2, percent=15, unit="m")
    is_off = need.maximum("PWM", abs(pwm), start=6, below=0, unit="count")
    return [
        scenario("release", "Let go at 8°.", [upright(1), drift]),
        scenario("push", "A push of 2 N for 0.1 s.", [upright(5)], faults=shove(2)),
        scenario("drive", "0.3 m/s for 4 s.", [arrival], later={4: {"speed": 0.3}, 8: {"speed": 0}}),
        scenario("fall", "Knocked over, it must stop its motors.", [is_off], faults=shove(40)),
        scenario("blind", "So it must when the IMU dies.", [is_off], faults={5: {"imu.unpowered": 1}}),
    ]
