"""NanosatC-BR2 in orbit: detumbling, attitude estimation, nadir pointing, and what breaks it."""

import math
from typing import Any

import sympy as sp

import symflight as sf

env, require = sf.environment, sf.require

TUMBLE = [math.radians(10)] * 3
FIELD_BIAS = (0.5e-6, -0.3e-6, 0.2e-6)  # T; the flight model is not told
GYRO_NOISE = math.radians(0.005)  # rad/√s; assumed, like the gyro's bias and walk


def scenarios(system: sf.System) -> list[sf.Scenario]:
    dt = sf.setting("period")
    plant = sf.Plant(system, step=dt)
    body = env.rigid_body(plant, sf.setting("inertia"), rate=TUMBLE)
    orbit = env.orbit(plant, epoch=sf.setting("epoch"), semi_major_axis=7_008_155, eccentricity=0.01,
                      inclination=math.radians(98))
    field = plant.let("field_in_body", body.to_body(orbit.field))
    dipole = plant.output("dipole", plant.actuator("coils.dipole"), unit="A*m^2")
    residual = plant.parameter("residual_dipole", [0.0] * 3, unit="A*m^2")
    body.apply((dipole + residual).cross(field) + env.gravity_gradient(body, orbit))

    mounted = [-field[2], field[1], field[0]]
    plant.sensor("magnetometer.field", env.measure(plant, "field", mounted, noise=1e-6, bias=FIELD_BIAS))
    plant.sensor("imu.gyro", env.measure(plant, "gyro", body.rate, noise=GYRO_NOISE / math.sqrt(dt),
                                         bias=math.radians(0.1), walk=math.radians(1e-5)))
    light = env.photodiodes(plant, body.to_body(orbit.sun), orbit.sunlit, noise=0.0025)
    plant.sensor("photodiodes.voltage", 2.0 * light)
    plant.sensor("battery.voltage", plant.parameter("voltage", 7.4, unit="V"))

    rate = plant.output("rate", sp.deg(sp.sqrt(body.rate.dot(body.rate))), unit="deg/s")
    off_nadir = env.angle_between(body.rotation[:, 2], -orbit.position)
    tilt = plant.output("off_nadir", sp.deg(off_nadir), unit="deg")
    wrong = plant.let("wrong", env.attitude_error(body.attitude, plant.flight("estimator.attitude")))
    error = plant.output("estimate_error", sp.deg(sp.sqrt(wrong.dot(wrong))), unit="deg")
    mode = plant.output("mode", plant.flight("controller.mode"))
    burning = plant.actuator("antenna.burning")
    period = math.ceil(orbit.period)

    def flight(name: str, duration: float, doc: str, changes: Any = (), **options: Any) -> sf.Scenario:
        """From the tumble, without the wait after release. By default B-dot for one orbit, then nadir."""
        options.setdefault("commands", {0: {"mode": "detumbling"}, period: {"mode": "nominal"}})
        disperse = {"attitude": env.random_attitude, "rate": lambda rng: rng.choice([-1, 1], 3) * TUMBLE}
        initial = {"controller.idle_time": 0, **dict(changes)}
        return sf.Scenario(name, plant, duration=duration, doc=doc, initial=initial, disperse=disperse,
                           **options)

    def estimates(required: bool = True) -> list[Any]:
        sunlit, eclipse = ({"below": 1}, {"below": 5}) if required else ({}, {})
        lit: dict[str, Any] = {"when": orbit.sunlit, "start": 60, **sunlit}
        dark: dict[str, Any] = {"when": ~orbit.sunlit, **eclipse}
        return [require.rms("estimate in sunlight", error, unit="deg", **lit),
                require.maximum("estimate in eclipse", error, unit="deg", **dark)]

    detumbled = require.settles("detumble", rate, within=0.3, below=period, unit="deg/s")
    pointed = require.settles("nadir", tilt, within=5, below=8 * period, share=0.95, unit="deg")
    worst = require.maximum("off nadir after 8 orbits", tilt, start=8 * period, unit="deg")
    noisy = {"gyro_noise": 10 * GYRO_NOISE / math.sqrt(dt), "estimator.gyro_noise": 10 * GYRO_NOISE}
    return [
        flight("detumble", 2 * period, "B-dot from 10°/s on each axis.", quick=True,
               commands={0: {"mode": "detumbling"}}, require=[detumbled, *estimates()]),
        flight("nadir", 25 * period, "From the tumble to nadir.", quick=True,
               require=[pointed, worst, *estimates()]),
        flight("safety", 600, "A flat battery, then a dead bus. Each stops the coils until told.",
               quick=True,
               commands={0: {"mode": "detumbling"}, 250: {"mode": "safe"}, 260: {"mode": "detumbling"}},
               faults={100: {"voltage": 6.2}, 150: {"voltage": 7.4},
                       400: {"i2c.dead": 1}, 460: {"i2c.dead": 0}},
               require=[require.maximum("antenna released", burning, stop=10, above=1),
                        require.maximum("dipole after a flat battery", dipole, start=125, stop=260, below=0),
                        require.minimum("mode once asked again", mode, start=263, stop=400, above=3),
                        require.maximum("dipole after a dead bus", dipole, start=403, below=0),
                        require.final("estimate after the outage", error, below=1, unit="deg")]),
        flight("residual-dipole", 25 * period, "A stray 3e-4 A·m² breaks the 5°. Shown, not required.",
               {"residual_dipole": [3e-4 / math.sqrt(3)] * 3}, require=[worst, *estimates(required=False)]),
        flight("noisy-gyro", 25 * period, "Ten times the gyro's noise breaks the 5°. Shown, not required.",
               noisy, require=[worst, *estimates(required=False)]),
    ]
