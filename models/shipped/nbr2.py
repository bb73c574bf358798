"""NanosatC-BR2: a 2U CubeSat that detumbles and points its long axis to nadir with three magnetorquers."""

import math
from typing import Any

import sympy as sp

import symflight as sf

att, devices = sf.attitude, sf.devices
dt = sf.setting("period", 1.0, unit="s", doc="of the attitude task")
Jx, Jy, Jz = sf.setting("inertia", (0.0083, 0.0083, 0.0033), unit="kg*m^2")
dipole = sf.setting("dipole", 0.2, unit="A*m^2", doc="of each coil; assumed")
epoch = sf.setting("epoch", "2016-03-20", doc="of the orbit's elements; assumed")
kp, kd = sf.setting("kp", 1.5e-8, unit="N*m/rad"), sf.setting("kd", 7e-5, unit="N*m*s")
QUIET = 0.05  # s: the coils rest this long before the field is sampled
FIELD: dict[str, Any] = {"shape": 3, "unit": "T", "bounds": (-5e-5, 5e-5)}
RATE: dict[str, Any] = {"shape": 3, "unit": "rad/s", "bounds": (-0.5, 0.5)}
REQUESTS = ("safe", "detumbling", "nominal")


def estimator() -> sf.Block:
    b = sf.Block("estimator", dt=dt, doc="Attitude and gyro bias: a multiplicative EKF, started by TRIAD.")
    gyro, field, model = b.input("gyro", **RATE), b.input("field", **FIELD), b.input("model", **FIELD)
    cosines, sun = (b.input(name, shape=3, bounds=(-1, 1)) for name in ("cosines", "sun"))
    gyro_valid, field_valid = b.input("gyro_valid", dtype=bool), b.input("field_valid", dtype=bool)
    sunlit = b.input("sunlit", dtype=bool)
    gyro_noise = b.parameter("gyro_noise", math.radians(0.006), bounds=(0, 0.1), unit="rad/s^0.5")
    gyro_walk = b.parameter("gyro_walk", math.radians(1e-5), bounds=(0, 0.01), unit="rad/s^1.5")
    field_noise = b.parameter("field_noise", 1.2e-6, bounds=(1e-8, 1e-4), unit="T")
    sun_noise = b.parameter("sun_noise", 0.003, bounds=(1e-4, 1), doc="of one cell, in full Suns")
    bias = b.state("bias", b.parameter("gyro_bias", [0.0] * 3, bounds=(-0.5, 0.5), unit="rad/s"))
    q, last = b.state("q", [1.0, 0, 0, 0]), b.state("last_gyro", [0.0] * 3)
    b.update(last, gyro)
    kf = sf.estimation.Kalman(b, [q, bias], [1.0] * 3 + [math.radians(0.2) ** 2] * 3,
                              inject=lambda x, dx: [att.perturb(q, dx[:3, 0]), bias + dx[3:, 0]])

    # The mean rate over the step, with the coning term. What that misses grows with the rate's change.
    mean, change = b.let("mean_rate", (gyro + last) / 2 - bias), b.let("change", gyro - last)
    step = b.let("step", att.from_rotation_vector(mean * dt + mean.cross(change) * dt**2 / 12, block=b))
    missed = sf.where(gyro_valid, change.dot(change) / 400, mean.dot(mean) / 4 + 1e-6) * dt**2
    slopes = att.to_matrix(step).T.row_join(-dt * sp.eye(3))
    kf.predict(att.multiply(q, step), states=q, jacobian=slopes, noise=gyro_noise**2 * dt + missed)
    kf.predict(bias, states=bias, noise=gyro_walk**2 * dt)

    # The cells' direction can be 45 degrees off, so TRIAD takes the field first, and only starts the filter.
    doubt = b.let("doubt", kf.covariance[:3, :3].trace(), unit="rad^2")
    pairs = {"body1": field, "reference1": model, "body2": cosines, "reference2": sun}
    fix = b.include(att.triad(min_angle=math.radians(30)), pairs, when=(doubt > 1) & field_valid & sunlit)
    kf.assign(q, fix["attitude"], variance=0.1, when=fix["valid"])

    # While the attitude is in doubt, the linearisation's own error counts as noise.
    curvature, to_body = b.let("curvature", doubt**2 / 4), b.let("to_body", att.to_matrix(q).T)
    expected, lit = b.let("field_expected", to_body * model), b.let("sun_expected", to_body * sun)
    kf.update(field, expected, jacobian=att.skew(expected).row_join(sp.zeros(3)), gate=5, name="field",
              noise=field_noise**2 + curvature * model.dot(model), valid=(doubt <= 1) & field_valid)
    for i, axis in enumerate("xyz"):
        kf.update(cosines[i], lit[i], jacobian=[*att.skew(lit)[i, :], 0, 0, 0], gate=5, name=f"sun_{axis}",
                  noise=sun_noise**2 + curvature, valid=(doubt <= 1) & sunlit & sp.Ne(cosines[i], 0))
    kf.assign(q, att.normalize(q, block=b))
    q_hat, bias_hat = kf.finish()
    b.output("attitude", q_hat, doc="body to inertial")
    b.output("rate", gyro - bias_hat, unit="rad/s")
    b.output("bias", bias_hat, unit="rad/s")
    b.output("sigma", sp.sqrt(doubt), unit="rad", doc="the attitude's expected error")
    b.output("valid", gyro_valid & (doubt < math.radians(10) ** 2))
    return b


def axis_pd(name: str) -> sf.Block:
    b = sf.Block(name, doc="PD about one axis.")
    p, d = b.parameter("kp", kp, bounds=(0, 1e-5)), b.parameter("kd", kd, bounds=(0, 1e-2))
    b.output("torque", p * (b.input("reference") - b.input("angle")) - d * b.input("rate"), unit="N*m")
    return b


def nadir() -> sf.Block:
    b = sf.Block("nadir", doc="The torque that turns the body into the orbit frame.")
    attitude, frame = b.input("attitude", shape=4), b.input("frame", shape=4)
    error = b.let("error", att.multiply(att.conjugate(frame), attitude))
    angle = b.let("angle", att.to_rotation_vector(error, block=b), unit="rad")
    frame_rate = -b.input("orbit_rate", unit="rad/s") * att.to_matrix(error)[1, :].T
    rate = b.let("relative", b.input("rate", **RATE) - frame_rate, unit="rad/s")
    axes = [b.include(axis_pd(name), {"reference": 0, "angle": angle[i], "rate": rate[i]})
            for i, name in enumerate(("roll", "pitch", "yaw"))]
    b.output("torque", [axis["torque"] for axis in axes], unit="N*m")
    return b


def controller() -> sf.Block:
    b = sf.Block("controller", dt=dt, doc="The modes, and the dipole that each asks for.")
    request = b.input("request", dtype=int, bounds=(0, len(REQUESTS) - 1))
    field, rate = b.input("field", **FIELD), b.input("rate", **RATE)
    torque = b.input("torque", shape=3, unit="N*m", bounds=(-1e-6, 1e-6))
    voltage = b.input("voltage", unit="V", bounds=(6, 8.4))
    field_valid, known, metered = (b.input(n, dtype=bool) for n in ("field_valid", "known", "voltage_valid"))
    low = b.parameter("low_voltage", 6.6, bounds=(0, 20), unit="V", doc="assumed")
    # B-dot acts one period late: at a quarter turn a period it would spin the body up.
    fast = b.parameter("max_rate", math.pi / 4 / dt, bounds=(0, math.pi / 2 / dt), unit="rad/s")
    wait = b.parameter("idle_time", 1800.0, bounds=(0, 1e5), unit="s", doc="before the antenna; assumed")
    age = b.state("age", 0, dtype=int, doc="steps, until the antenna is out")
    tripped, deployed = b.state("tripped", False), b.state("deployed", False)

    blind = b.include(sf.control.debounce("blind", rise=30, fall=0, dt=dt), {"u": ~field_valid})["y"]
    trigger = b.let("trigger", (metered & (voltage < low)) | (rate.dot(rate) > fast**2) | blind)
    asked = {mode: sp.Eq(request, i) for i, mode in enumerate(REQUESTS)}
    modes = sf.control.mode_machine(b, "mode", ("idle", "deployment", *REQUESTS), [
        ("*", "safe", trigger),
        ("idle", "deployment", age * dt >= wait),
        ("deployment", "safe", True, 10.0),
        ("safe", "idle", ~deployed),
        *[("safe", mode, asked[mode] & ~tripped) for mode in REQUESTS[1:]],
        *[(mode, "safe", ~asked[mode]) for mode in REQUESTS[1:]],
    ])
    # After a trigger the ground must ask for safe mode before it can ask for another.
    b.update(tripped, (tripped | trigger) & ~asked["safe"])
    b.update(age, sf.where(deployed, age, age + 1))
    b.update(deployed, deployed | (modes.entered("safe") & sp.Eq(modes.previous, 1) & ~trigger))

    limit = dipole * (1 - QUIET / dt)
    bdot = modes.run("detumbling", att.bdot(dt=dt, gain=2e4, limit=limit),
                     {"field": field, "valid": field_valid})
    pointing = modes.run("nominal", att.magnetic_allocation(limit=limit), {"field": field, "torque": torque})
    b.output("dipole", bdot["dipole"] + sf.where(known & field_valid, pointing["dipole"], 0), unit="A*m^2")
    b.output("coils_on", modes.active("detumbling", "nominal"))
    b.output("release", modes.active("deployment"))
    b.output("mode", modes.index, doc="0 idle, 1 deployment, 2 safe, 3 detumbling, 4 nominal")
    b.output("tripped", tripped | trigger)
    return b


system = sf.System("nbr2", doc=__doc__)
request = system.command("mode", "safe", choices=REQUESTS)
time = system.command("time", 0, dtype=int, unit="s", doc="sets the clock, in seconds after the epoch")
bus = devices.I2C(sda=8, scl=9)
battery = system.task("power", period=10 * dt, budget=0.001).add(devices.INA219("battery", bus))

adcs = system.task("adcs", period=dt, deadline=0.05, budget=0.005)
imu = adcs.add(devices.MPU6050("imu", bus, gyro_range=250))
compass = adcs.add(devices.Magnetometer("magnetometer", bus))
cells = adcs.add(devices.Multiplexer("photodiodes", signal=0, select=(1, 2, 18), channels=6))
orbit = adcs.add(sf.space.orbit("orbit", dt=dt, epoch=epoch, semi_major_axis=7_008_155, eccentricity=0.01,
                                inclination=math.radians(98)), time=time)
sun = adcs.add(sf.space.sun("sun", dt=dt, epoch=epoch), position=orbit.position, time=time)
igrf = adcs.add(sf.space.igrf("igrf", dt=dt, epoch=epoch), position=orbit.position, time=time)
light = adcs.add(att.coarse_sun(full_sun=2.0), cells=cells.voltage, valid=cells.valid)
body = adcs.add(att.magnetometer_calibration(mounting=[[0, 0, 1], [0, 1, 0], [-1, 0, 0]]), raw=compass.field)
trimmed = adcs.add(att.offset_estimator(dt=dt, noise=1e-6, spread=1e-6),
                   raw=body.field, model=igrf.field, valid=compass.valid)
estimate = adcs.add(estimator(), gyro=imu.gyro, gyro_valid=imu.valid, field=trimmed.field, model=igrf.field,
                    field_valid=compass.valid, cosines=light.cosines, sun=sun.direction, sunlit=sun.sunlit)
pd = adcs.add(nadir(), attitude=estimate.attitude, rate=estimate.rate,
              frame=orbit.frame, orbit_rate=orbit.rate)
control = adcs.add(controller(), request=request, field=body.field, field_valid=compass.valid,
                   torque=pd.torque, known=estimate.valid, rate=estimate.rate,
                   voltage=battery.voltage, voltage_valid=battery.valid)
bridges = devices.Magnetorquers("coils", pwm=(3, 4, 5), direction=(6, 7, 19), dipole=dipole, quiet=QUIET)
coils = adcs.add(bridges, dipole=control.dipole, enable=control.coils_on)
adcs.add(devices.AntennaRelease("antenna", pin=10), release=control.release)
system.telemetry(estimate, control, trimmed, light.cosines, battery.voltage, period=10 * dt)

# In a polar orbit the field stays across the pitch axis, so that loop alone is nearly linear.
pitch = 1 / (Jy * sf.s**2 + 3 * (math.tau / 5839) ** 2 * (Jx - Jz))
loop = sf.linear.Loop("pitch", plant=pitch, controller=axis_pd("pitch"), within=pd, dt=dt,
                      sensor={"angle": 1, "rate": sf.s})
system.loop(loop, sensor=imu, actuator=coils)
