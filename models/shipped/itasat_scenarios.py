"""ITASAT's body and wheels, and what its controller must achieve."""

import math

import numpy as np
import sympy as sp

import symflight as sf

RPM = 30 / math.pi
OBLIQUITY = math.radians(23.44)
START = np.array([0.9771, 0.1645, 0.1305, 0.0337])  # 16.1° off


def scenarios(system: sf.System) -> list[sf.Scenario]:
    plant = sf.Plant(system, step=0.02)
    body = sf.environment.rigid_body(
        plant,
        sf.setting("inertia", (6.5, 6.5, 7.9), unit="kg*m^2"),
        attitude=START / np.linalg.norm(START),
        rate=np.radians([1.5, 1.5, 9]),
    )
    Ja = plant.parameter("wheel_inertia", sf.setting("wheel_inertia", 0.0077, unit="kg*m^2"))
    speed = plant.state("wheel_speed", [0.0, 0.0], unit="rad/s", doc="Relative to the body.")
    u = plant.actuator("wheels.torque")
    h = plant.let("h", sp.Matrix([*(Ja * (body.rate[:2, 0] + speed)), 0]))
    body.apply(
        h.cross(body.rate) - sp.Matrix([*u, 0]) + plant.parameter("disturbance", np.zeros(3), unit="N*m")
    )
    plant.derivative(speed, u / Ja - sp.Matrix([plant.derivatives[rate] for rate in body.rate[:2]]))

    plant.sensor("attitude.q", body.attitude)
    plant.sensor("attitude.rate", body.rate)
    plant.sensor("tachometers.speed", speed)

    to_equator, axis = sp.rot_ccw_axis1(OBLIQUITY), body.rotation[:, 2]
    longitude = plant.parameter("sun_longitude", 0.0, unit="rad")
    sun = to_equator * sp.Matrix([sp.cos(longitude), sp.sin(longitude), 0])
    tilt = plant.output("tilt", sp.deg(sf.environment.angle_between(axis, to_equator[:, 2])), unit="deg")
    sun_angle = plant.output("Sun above the spin plane", sp.deg(sp.asin(axis.dot(sun))), unit="deg")
    plant.output("torque", u, unit="N*m")
    rpm = plant.output("wheel speed", speed * RPM, unit="rpm")
    spin = plant.output("spin rate", sp.deg(body.rate[2]), unit="deg/s")
    plant.output("momentum", body.to_inertial(body.inertia * body.rate + h), unit="N*m*s")

    require = sf.require
    align = sf.Scenario(
        "align",
        plant,
        duration=120,
        quick=True,
        doc="From 16.1° off and 9°/s of spin, the axis comes to the ecliptic normal.",
        disperse={"sun_longitude": lambda rng: rng.uniform(0, math.tau)},
        commands={0: {"enable": True}},
        require=[
            require.settles("within 1°", tilt, within=1, near=17.6, percent=3, unit="deg"),
            require.settles("within 0.1°", tilt, within=0.1, near=33.0, percent=3, unit="deg"),
            require.maximum("peak torque", sp.Max(*map(abs, u)), near=0.46, percent=3, unit="N*m"),
            require.final("wheel speed", rpm, near=691, percent=3, unit="rpm"),
            require.final("spin rate", spin, near=8.229, percent=3, unit="deg/s"),
            # At the equinox it starts 15° out, so the 10° can only hold once the turn is under way.
            require.settles("Sun within 10° of the spin plane", sun_angle, within=10, below=17.6, unit="deg"),
        ],
    )
    upside_down = [-math.sin(OBLIQUITY / 2), math.cos(OBLIQUITY / 2), 0, 0]
    flip = sf.Scenario(
        "flip",
        plant,
        duration=120,
        quick=True,
        doc="From 180° off, where the published law is singular, and without spin.",
        initial={"attitude": upside_down, "rate": np.zeros(3)},
        disperse={"attitude": sf.environment.random_attitude},
        commands={0: {"enable": True}},
        require=[
            require.settles("within 1°", tilt, within=1, below=60, unit="deg"),
            require.maximum("wheel speed", rpm, unit="rpm"),
        ],
    )
    return [align, flip]
