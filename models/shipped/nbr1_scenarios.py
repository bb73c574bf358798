"""NanosatC-BR1 in orbit: the filter's convergence from rest, and detumbling."""

import math
from typing import Any

import numpy as np
import sympy as sp

import symflight as sf

env, require = sf.environment, sf.require

RPM = math.tau / 60


def tumble(rng: np.random.Generator) -> Any:
    axis = rng.normal(size=3)
    return 2.4 * RPM * axis / np.linalg.norm(axis)


def scenarios(system: sf.System) -> list[sf.Scenario]:
    plant = sf.Plant(system, step=sf.setting("period"))
    body = env.rigid_body(plant, sf.setting("inertia"), attitude=(0.7, 0.1, -0.5, 0.5),
                          rate=(1.6 * RPM, -0.8 * RPM, 1.6 * RPM))
    orbit = env.orbit(plant, semi_major_axis=7_008_155, eccentricity=0.01, inclination=math.radians(98),
                      epoch=sf.setting("epoch"))
    x, y, z = field = plant.let("field_in_body", body.to_body(orbit.field))
    body.apply(plant.actuator("coils.dipole").cross(field) + env.gravity_gradient(body, orbit))
    sensed = env.measure(plant, "field", [-z, y, x], noise=1e-6, bias=(0.5e-6, -0.3e-6, 0.2e-6))
    plant.sensor("magnetometer.field", sensed)
    cone = math.radians(sf.setting("half_cone", 60.0, unit="deg", doc="of a photodiode"))
    light = env.photodiodes(plant, body.to_body(orbit.sun), orbit.sunlit, half_cone=cone, noise=0.0025)
    plant.sensor("photodiodes.voltage", 2.0 * light)

    wrong = env.attitude_error(body.attitude, plant.flight("estimator.attitude"))
    error = plant.output("attitude_error", sp.deg(1) * wrong, unit="deg")
    slip = plant.output("rate_error", (plant.flight("estimator.rate") - body.rate) / RPM, unit="rpm")
    rate = plant.output("rate", sp.deg(sp.sqrt(body.rate.dot(body.rate))), unit="deg/s")
    disperse = {"attitude": env.random_attitude, "rate": tumble}
    settled: dict[str, Any] = {"start": 60, "when": orbit.sunlit}
    estimate = sf.Scenario(
        "estimate", plant, duration=1800, quick=True, disperse=disperse,
        doc="The filter starts from zero, with the body turning at 2.4 rpm, and runs until the eclipse.",
        require=[*(require.rms(f"attitude about {axis}", angle, below=1, unit="deg", **settled)
                   for axis, angle in zip("xyz", error, strict=True)),
                 require.settles("rate within 0.12 rpm", slip, within=0.12, below=16, unit="rpm"),
                 require.rms("rate once settled", slip, below=0.01, unit="rpm", **settled)])
    detumble = sf.Scenario(
        "detumble", plant, duration=2 * math.ceil(orbit.period), quick=True, disperse=disperse,
        doc="B-dot from the same tumble. No figure is published: the limit is NanosatC-BR2's.",
        commands={0: {"detumble": True}},
        require=[require.settles("detumble", rate, within=0.3, below=orbit.period, unit="deg/s"),
                 require.rms("attitude in sunlight", error, unit="deg", **settled),
                 require.maximum("attitude in eclipse", error, when=~orbit.sunlit, unit="deg")])
    return [estimate, detumble]
