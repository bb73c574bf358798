"""AllSpark's plant and the competition's tasks. The noise and the Sun cells' response are assumed."""

from math import pi, radians, tan
from typing import Any

import numpy as np
import sympy as sp

import symflight as sf

RPM = 2 * pi / 60
NORTH, DOWN = 20e-6, 40e-6  # T


def bearing(system: sf.System) -> tuple[sf.Plant, dict[str, Any]]:
    """The plant, and its signals by name. It shares the design's constants, and none of its blocks."""
    plant = sf.Plant(system, step=0.005)
    Js, Jw, K, tau = (plant.parameter(name, sf.setting(name)) for name in ("Js", "Jw", "K", "tau"))
    heading, rate = plant.state("heading", 0.0, unit="rad"), plant.state("rate", 0.0, unit="rad/s")
    rotor, speed = plant.state("rotor", 0.0, unit="rad"), plant.state("speed", 0.0, unit="rad/s")
    pwm = plant.actuator("wheel.pwm")
    spin_up = plant.let("spin_up", (K * sf.where(abs(pwm) > sf.setting("dead_zone"), pwm, 0) - speed) / tau)
    plant.derivative([heading, rate, rotor, speed], [rate, -Jw / (Js + Jw) * spin_up, speed, spin_up])

    scale = plant.parameter("gyro_scale", 1.0)
    gyro = sf.environment.measure(
        plant, "gyro", [0, 0, scale * rate], noise=radians(0.05), bias=radians(0.5), walk=radians(0.002)
    )
    field = sp.Matrix([NORTH * sp.cos(heading), -NORTH * sp.sin(heading), -DOWN])
    plant.sensor("imu.gyro", gyro)
    plant.sensor("imu.accel", sp.Matrix([0, 0, 9.81]) + 0.04 * plant.noise(3))
    plant.sensor("mag.field", field + NORTH * plant.parameter("heading_noise", radians(2)) * plant.noise(3))
    plant.sensor("wheel.angle", rotor)

    # Each cell sits between walls that shade it fully at 50°, and answers as light to the power 0.7.
    lamp, walls = plant.parameter("lamp", 2.0, unit="rad"), plant.parameter("walls", 1 / tan(radians(50)))
    angles = [lamp - heading - 2 * pi * k / 16 for k in range(16)]
    light = [0.05 + sf.clip(sp.cos(angle) - walls * abs(sp.sin(angle)), 0, 1) for angle in angles]
    response = sp.Matrix([2.0 * value**0.7 for value in light])
    cells = plant.parameter("cell_gains", np.ones(16)).multiply_elementwise(response)
    plant.sensor("cells.voltage", cells + 0.01 * plant.noise(16))

    def degrees(name: str, angle: Any) -> Any:
        return plant.output(name, sp.deg(sf.wrap(angle)), unit="deg")

    return plant, {
        "rate": plant.output("body rate", sp.deg(rate), unit="deg/s"),
        "wheel": plant.output("wheel speed", speed / RPM, unit="rpm"),
        "pwm": plant.output("PWM", pwm, unit="count"),
        "pointing": degrees(
            "pointing error",
            heading - sf.where(sp.Eq(plant.flight("mode"), 3), lamp, plant.flight("azimuth")),
        ),
        "estimate": degrees("heading error", plant.flight("estimator.heading") - heading),
    }


def scenarios(system: sf.System) -> list[sf.Scenario]:
    plant, signals = bearing(system)
    rate, wheel, pwm, pointing, estimate = signals.values()
    saturated, need = plant.flight("controller.saturated"), sf.require

    def around(name: str, share: float) -> Any:
        default = float(plant.equations.parameters[name].default)
        return lambda rng: default * rng.uniform(1 - share, 1 + share)

    # Inertia and motor gain stay put where 60 rpm must be absorbed: that leaves the wheel only 2 %.
    loaded = {"tau": around("tau", 0.1), "gyro_scale": around("gyro_scale", 0.01)}
    spread = loaded | {"Js": around("Js", 0.1), "K": around("K", 0.1)}
    tumbling, point = {"rate": 60 * RPM}, {"mode": "point"}
    slews: dict[float, dict[str, Any]] = {0: point, 3: {"azimuth": pi}, 8: {"azimuth": 0.0}}
    duties = {"telemetry": (0.001, 0.004), "housekeeping": (0.02, 0.06)}

    def slew(name: str, start: float, stop: float, **limit: float) -> Any:
        return need.settles(name, pointing, within=5, start=start, stop=stop, unit="deg", **limit)

    both = [slew("out", 3, 7.99, below=1.5), slew("back", 8, 13, below=1.5)]
    return [
        sf.Scenario("detumble", plant, duration=10, initial=tumbling, disperse=loaded,
            commands={0: {"mode": "detumble"}}, doc="From 60 rpm at power-on to under 1°/s.",
            require=[need.settles("detumble", rate, within=1, below=1, unit="deg/s"),
                     need.mean("wheel speed", wheel, start=5, unit="rpm"),
                     need.maximum("saturated", saturated, below=0)]),
        sf.Scenario("slew", plant, duration=13, quick=True, disperse=spread, commands=slews,
            doc="Two azimuths 180° apart.", require=both),
        sf.Scenario("slew-loaded", plant, duration=13, initial=tumbling, disperse=loaded,
            commands=slews | {3: {"azimuth": pi / 2}}, require=both,
            doc="90° and back with 60 rpm in the wheel: the quick way back is the long way round."),
        sf.Scenario("pointing", plant, duration=600, initial={"heading": 1.0}, disperse=spread,
            commands={0: point}, doc="Ten minutes at rest, from an unknown heading and gyro bias.",
            require=[need.rms("pointing", pointing, start=10, below=0.25, unit="deg"),
                     need.rms("heading", estimate, start=10, below=0.12, unit="deg")]),
        sf.Scenario("sun", plant, duration=15, quick=True, commands={0: {"mode": "sun"}},
            initial={"cell_gains": lambda rng: rng.uniform(0.9, 1.1, 16),
                     "lamp": lambda rng: rng.uniform(-pi, pi)},
            disperse=spread | {"walls": lambda rng: 1 / tan(radians(rng.uniform(35, 60)))},
            doc="Find the lamp with cells whose gains are off by up to 10 %, uncalibrated.",
            require=[need.maximum("sun", abs(pointing), start=8, below=2, unit="deg"),
                     need.settles("found", pointing, within=2, unit="deg")]),
        sf.Scenario("bus-faults", plant, duration=30, quick=True, disperse=spread,
            commands={0: point, 3: {"azimuth": 2.0}},
            faults={0: {"i2c.fail": 0.025, "i2c.corrupt": 0.025}, 15: {"i2c.hung": 1}, 15.5: {"i2c.hung": 0}},
            doc="5 % of I2C transfers fail or are corrupt, and the bus hangs for 0.5 s.",
            require=[slew("slew", 3, 30, below=1.5),
                     need.maximum("pointing", abs(pointing), start=4.5, below=5, unit="deg"),
                     need.maximum("PWM in the outage", abs(pwm), start=15, stop=15.5, unit="count")]),
        sf.Scenario("gyro-outage", plant, duration=12, initial=tumbling, disperse=loaded,
            commands={0: point, 3: {"azimuth": 2.0}},
            faults={3.1: {"imu.unpowered": 1}, 3.6: {"imu.unpowered": 0},
                    8: {"imu.unpowered": 1}, 9: {"imu.unpowered": 0}},
            doc="With 60 rpm in the wheel, the gyro loses power in mid-slew, and again at rest.",
            require=[slew("slew", 3, 12, below=1.5),
                     need.maximum("pointing", abs(pointing), start=8, below=5, unit="deg")]),
        sf.Scenario("superloop", plant, duration=13, superloop=True, commands=slews, load=duties,
            doc="Slews beside slow telemetry and housekeeping: with priorities, and in one loop.",
            require=[*both, need.rms("pointing", pointing, start=10, unit="deg")]),
        sf.Scenario("saturation", plant, duration=5, initial={"rate": 63 * RPM},
            commands={0: {"mode": "detumble"}},
            doc="63 rpm is more than the wheel can absorb, and the controller says so.",
            require=[need.minimum("saturated", saturated, start=2, above=1),
                     need.final("rate left", rate, unit="deg/s")]),
        sf.Scenario("published-slew", plant, duration=63, doc="The published PI, for comparison.",
            commands={0: point | {"law": "published"}, 3: {"azimuth": pi}, 33: {"azimuth": 0.0}},
            require=[slew("out", 3, 32.99), slew("back", 33, 63)]),
        sf.Scenario("published-detumble", plant, duration=120, initial=tumbling,
            commands={1: point | {"law": "published"}}, doc="The published PI, for comparison.",
            require=[need.settles("detumble", rate, within=1, start=1, unit="deg/s")]),
    ]  # fmt: skip
