"""NanosatC-BR2 in orbit: detumbling, attitude estimation, nadir pointing, and what breaks it."""

import math
from typing import Any

import sympy as sp

import symflight as sf

env, require = sf.environment, sf.require

TUMBLE = [math.radians(10)] * 3
GYRO_NOISE = math.radians(0.005)  # rad/√s; assumed, like the gyro's bias and walk


def scenarios(system: sf.System) -> list[sf.Scenario]:
    dt = next(task.period for task in system.tasks if task.name == "adcs")
    plant = sf.Plant(system, step=dt)
    body = env.rigid_body(plant, sf.setting("inertia", (0.0083, 0.0083, 0.0033), unit="kg*m^2"), rate=TUMBLE)
    epoch = sf.setting("epoch", "2016-03-20")
    orbit = env.orbit(plant, semi_major_axis=7_008_155, eccentricity=0.01, inclination=math.radians(98), epoch=epoch)
    field = plant.let("field_in_body", body.to_body(orbit.field))
    dipole = plant.output("dipole", plant.actuator("coils.dipole"), unit="A*m^2")
    residual = plant.parameter("residual_dipole", [0.0] * 3, unit="A*m^2")
    body.apply((dipole + residual).cross(field) + env.gravity_gradient(body, orbit))

    mounted = sp.Matrix([-field[2], field[1], field[0]])
    plant.sensor("magnetometer.field", env.measure(plant, "field", mounted, noise=1e-6, bias=(5e-7, -3e-7, 2e-7)))
    gyro = {"noise": GYRO_NOISE / math.sqrt(dt), "bias": math.radians(0.1), "walk": math.radians(1e-5)}
    plant.sensor("imu.gyro", env.measure(plant, "gyro", body.rate, **gyro))
    plant.sensor("photodiodes.voltage", 2.0 * env.photodiodes(plant, body.to_body(orbit.sun), orbit.sunlit, noise=0.0025))
    plant.sensor("battery.voltage", plant.parameter("voltage", 7.4, unit="V"))

    rate = plant.output("rate", sp.deg(sp.sqrt(body.rate.dot(body.rate))), unit="deg/s")
    off_nadir = plant.output("off_nadir", sp.deg(env.angle_between(body.rotation[:, 2], -orbit.position)), unit="deg")
    wrong = plant.let("wrong", env.attitude_error(body.attitude, plant.flight("estimator.attitude")))
    error = plant.output("estimate_error", sp.deg(sp.sqrt(wrong.dot(wrong))), unit="deg")
    mode = plant.output("mode", plant.flight("controller.mode"))
    period = math.ceil(orbit.period)

    def estimates(start: float) -> list[Any]:
        return [
            require.rms("estimate in sunlight", error, start=start, when=orbit.sunlit, below=1, unit="deg"),
            require.maximum("estimate in eclipse", error, start=start, when=~orbit.sunlit, below=5, unit="deg"),
        ]

    def flight(name: str, orbits: float, changes: dict[str, Any], **options: Any) -> sf.Scenario:
        """From the tumble: B-dot for one orbit, then nadir pointing."""
        commands = {0: {"mode": "detumbling"}, period: {"mode": "nominal"}}
        return sf.Scenario(
            name,
            plant,
            duration=orbits * period,
            initial={"controller.idle_time": 0, **changes},
            disperse={"attitude": env.random_attitude, "rate": lambda rng: rng.choice([-1, 1], 3) * TUMBLE},
            **{"commands": {time: sent for time, sent in commands.items() if time < orbits * period}, **options},
        )

    detumbled = require.settles("detumble", rate, within=0.3, below=period, unit="deg/s")
    pointed = require.settles("nadir", off_nadir, within=5, below=8 * period, share=0.95, unit="deg")
    worst = require.maximum("off nadir after 8 orbits", off_nadir, start=8 * period, unit="deg")
    return [
        flight("detumble", 1, {}, quick=True, require=[detumbled, *estimates(300)], doc="From 10°/s on each axis."),
        flight("nadir", 25, {}, require=[pointed, worst, *estimates(300)], doc="From the tumble to nadir."),
    ]
