"""NanosatC-BR2: a 2U CubeSat that detumbles and points its long axis to nadir with three magnetorquers."""

import math

import sympy as sp

import symflight as sf

att, devices = sf.attitude, sf.devices

dt = sf.setting("period", 1.0, unit="s", doc="of the attitude task")
J = sf.setting("inertia", (0.0083, 0.0083, 0.0033), unit="kg*m^2")
dipole = sf.setting("dipole", 0.2, unit="A*m^2", doc="of each coil; assumed")
quiet = 0.05  # s: the coils rest this long before the field is sampled
limit = dipole * (1 - quiet / dt)
epoch = sf.setting("epoch", "2016-03-20", doc="of the orbit's elements; assumed")
MODES = ("idle", "deployment", "safe", "detumbling", "nominal")
REQUESTS = ("safe", "detumbling", "nominal")


def estimator() -> sf.Block:
    b = sf.Block("estimator", dt=dt, doc="Attitude and gyro bias: a multiplicative EKF, started by TRIAD.")
    gyro, gyro_valid = b.input("gyro", shape=3, unit="rad/s", bounds=(-0.3, 0.3)), b.input("gyro_valid", dtype=bool)
    field, model = (b.input(name, shape=3, unit="T", bounds=(-5e-5, 5e-5)) for name in ("field", "field_model"))
    field_valid, sunlit = b.input("field_valid", dtype=bool), b.input("sunlit", dtype=bool)
    cosines, sun = (b.input(name, shape=3, bounds=(-1, 1)) for name in ("cosines", "sun_model"))
    gyro_noise = b.parameter("gyro_noise", math.radians(0.006), bounds=(0, 0.1), unit="rad/s^0.5")
    gyro_walk = b.parameter("gyro_walk", math.radians(1e-5), bounds=(0, 0.01), unit="rad/s^1.5")
    field_noise = b.parameter("field_noise", 2e-6, bounds=(1e-8, 1e-4), unit="T", doc="allows for an offset")
    sun_noise = b.parameter("sun_noise", 0.005, bounds=(1e-4, 1), doc="of one cell, in full Suns")
    q = b.state("q", [1.0, 0, 0, 0])
    bias = b.state("bias", b.parameter("gyro_bias", [0.0] * 3, bounds=(-0.5, 0.5), unit="rad/s"), unit="rad/s")
    last = b.state("last_gyro", [0.0] * 3, unit="rad/s")
    b.update(last, gyro)

    kf = sf.estimation.Kalman(
        b,
        [q, bias],
        covariance=[1.0] * 3 + [math.radians(0.2) ** 2] * 3,
        inject=lambda x, dx: [att.perturb(x[:4, 0], dx[:3, 0]), x[4:, 0] + dx[3:, 0]],
    )
    # The mean rate over the step, with the coning term. What that misses grows with the rate's change.
    mean = b.let("mean_rate", (gyro + last) / 2 - bias, unit="rad/s")
    change = b.let("change", gyro - last, unit="rad/s")
    turn = b.let("turn", mean * dt + mean.cross(change) * dt**2 / 12, unit="rad")
    step = b.let("step", att.from_rotation_vector(turn, block=b))
    missed = sf.where(gyro_valid, change.dot(change) / 400, mean.dot(mean) / 4 + 1e-6) * dt**2
    kf.predict(
        [att.multiply(q, step), bias],
        jacobian=sp.Matrix(sp.BlockMatrix([[att.to_matrix(step).T, -dt * sp.eye(3)], [sp.zeros(3), sp.eye(3)]])),
        noise=[b.let("angle_noise", gyro_noise**2 * dt + missed)] * 3 + [gyro_walk**2 * dt] * 3,
    )

    # The cells' direction can be 45 degrees off, so TRIAD takes the field first, and only starts the filter.
    doubt = b.let("doubt", kf.covariance[:3, :3].trace(), unit="rad^2")
    directions = {"body1": field, "reference1": model, "body2": cosines, "reference2": sun}
    fix = b.include(att.triad(min_angle=math.radians(30)), directions, when=(doubt > 1) & field_valid & sunlit)
    kf.assign(q, fix["attitude"], variance=0.1, when=fix["valid"])
    tracking = b.let("tracking", doubt <= 1)

    to_body = b.let("to_body", att.to_matrix(q).T)
    expected, lit = b.let("field_expected", to_body * model), b.let("sun_expected", to_body * sun)
    # While the attitude is in doubt, the linearisation's own error counts as noise.
    curvature = b.let("curvature", doubt**2)
    noise = field_noise**2 + curvature * model.dot(model)
    slopes = att.skew(expected).row_join(sp.zeros(3))
    kf.update(field, expected, jacobian=slopes, noise=noise, valid=tracking & field_valid, gate=5, name="field")
    for i, axis in enumerate("xyz"):
        seen = tracking & sunlit & sp.Ne(cosines[i], 0)
        slopes = att.skew(lit)[i, :].row_join(sp.zeros(1, 3))
        noise = sun_noise**2 + curvature
        kf.update(cosines[i], lit[i], jacobian=slopes, noise=noise, valid=seen, gate=5, name=f"sun_{axis}")
    kf.assign(q, att.normalize(q, block=b))
    q_hat, bias_hat = kf.finish()

    b.output("attitude", q_hat, doc="body to inertial")
    b.output("rate", gyro - bias_hat, unit="rad/s")
    b.output("bias", bias_hat, unit="rad/s")
    b.output("sigma", sp.sqrt(doubt), unit="rad", doc="the attitude's expected error")
    b.output("valid", gyro_valid & (doubt < math.radians(10) ** 2))
    return b


def nadir() -> sf.Block:
    b = sf.Block("nadir", doc="PD torque towards the orbit frame.")
    q, frame = b.input("attitude", shape=4), b.input("frame", shape=4)
    rate, orbit_rate = b.input("rate", shape=3, unit="rad/s"), b.input("orbit_rate", unit="rad/s")
    kp = b.parameter("kp", 1.5e-8, bounds=(0, 1e-5), unit="N*m/rad")
    kd = b.parameter("kd", 7e-5, bounds=(0, 1e-2), unit="N*m*s")
    error = b.let("error", att.multiply(att.conjugate(frame), q))
    angle = b.let("angle", att.to_rotation_vector(error, block=b), unit="rad")
    relative = b.let("relative", rate + orbit_rate * att.to_matrix(error)[1, :].T, unit="rad/s")
    b.output("torque", -kp * angle - kd * relative, unit="N*m")
    return b


def controller() -> sf.Block:
    b = sf.Block("controller", dt=dt, doc="The modes, and the dipole that each asks for.")
    request = b.input("request", dtype=int, bounds=(0, len(REQUESTS) - 1))
    field, field_valid = b.input("field", shape=3, unit="T", bounds=(-5e-5, 5e-5)), b.input("field_valid", dtype=bool)
    torque, known = b.input("torque", shape=3, unit="N*m", bounds=(-1e-6, 1e-6)), b.input("known", dtype=bool)
    rate = b.input("rate", shape=3, unit="rad/s", bounds=(-0.6, 0.6))
    voltage, voltage_valid = b.input("voltage", unit="V", bounds=(6, 8.4)), b.input("voltage_valid", dtype=bool)
    low = b.parameter("low_voltage", 6.6, bounds=(0, 20), unit="V", doc="assumed")
    # B-dot acts one period late: at a quarter turn a period it would spin the body up.
    fast = b.parameter("max_rate", math.pi / 4 / dt, bounds=(0, math.pi / 2 / dt), unit="rad/s")
    wait = b.parameter("idle_time", 1800.0, bounds=(0, 1e5), unit="s", doc="before the antenna; assumed")
    age = b.state("age", 0, dtype=int, doc="steps, until the antenna is out")

    blind, tripped, deployed = b.state("blind", 0.0, unit="s"), b.state("tripped", False), b.state("deployed", False)
    b.update(blind, sf.where(field_valid, 0, blind + dt))
    trigger = b.let("trigger", (voltage_valid & (voltage < low)) | (rate.dot(rate) > fast**2) | (blind >= 30))
    asked = {mode: sp.Eq(request, i) for i, mode in enumerate(REQUESTS)}
    # After a trigger the ground must ask for safe mode before it can ask for another.
    b.update(tripped, (tripped | trigger) & ~asked["safe"])
    modes = sf.control.mode_machine(
        b,
        "mode",
        MODES,
        [
            ("*", "safe", trigger),
            ("idle", "deployment", age * dt >= wait),
            ("deployment", "safe", True, 10.0),
            ("safe", "idle", ~deployed & ~trigger),
            *[("safe", mode, asked[mode] & ~tripped & ~trigger) for mode in REQUESTS[1:]],
            *[(mode, "safe", ~asked[mode]) for mode in REQUESTS[1:]],
        ],
    )
    b.update(age, sf.where(deployed, age, age + 1))
    b.update(deployed, deployed | (modes.active("deployment") & ~trigger))
    bdot = modes.run("detumbling", att.bdot(dt=dt, gain=5e4, limit=limit), {"field": field, "valid": field_valid})
    pointing = modes.run("nominal", att.magnetic_allocation(limit=limit), {"field": field, "torque": torque})
    b.output("dipole", bdot["dipole"] + sf.where(known & field_valid, pointing["dipole"], 0), unit="A*m^2")
    b.output("coils_on", modes.active("detumbling") | modes.active("nominal"))
    b.output("release", modes.active("deployment"))
    b.output("mode", modes.index)
    b.output("tripped", tripped | trigger)
    return b


system = sf.System("nbr2", doc=__doc__)
request = system.command("mode", "safe", choices=REQUESTS)
time = system.command("time", 0, dtype=int, unit="s", doc="sets the clock, in seconds after the epoch")
bus = devices.I2C(sda=8, scl=9)

power = system.task("power", period=10 * dt, budget=0.001)
battery = power.add(devices.INA219("battery", bus))

adcs = system.task("adcs", period=dt, deadline=quiet, budget=0.02)
imu = adcs.add(devices.MPU6050("imu", bus, gyro_range=250))
compass = adcs.add(devices.Magnetometer("magnetometer", bus))
cells = adcs.add(devices.Multiplexer("photodiodes", signal=0, select=(1, 2, 18), channels=6))
orbit = adcs.add(
    sf.space.orbit("orbit", dt=dt, semi_major_axis=7_008_155, eccentricity=0.01, inclination=math.radians(98), epoch=epoch),
    time=time,
)
sun = adcs.add(sf.space.sun("sun", dt=dt, epoch=epoch), position=orbit.position, time=time)
igrf = adcs.add(sf.space.igrf("igrf", dt=dt, epoch=epoch), position=orbit.position, time=time)
magnetic = adcs.add(att.magnetometer_calibration(mounting=[[0, 0, 1], [0, 1, 0], [-1, 0, 0]]), raw=compass.field)
light = adcs.add(att.coarse_sun(full_sun=2.0), cells=cells.voltage, valid=cells.valid)
estimate = adcs.add(
    estimator(),
    gyro=imu.gyro,
    gyro_valid=imu.valid,
    field=magnetic.field,
    field_valid=compass.valid,
    field_model=igrf.field,
    cosines=light.cosines,
    sunlit=sun.sunlit,
    sun_model=sun.direction,
)
pd = adcs.add(nadir(), attitude=estimate.attitude, rate=estimate.rate, frame=orbit.frame, orbit_rate=orbit.rate)
control = adcs.add(
    controller(),
    request=request,
    field=magnetic.field,
    field_valid=compass.valid,
    torque=pd.torque,
    known=estimate.valid,
    rate=estimate.rate,
    voltage=battery.voltage,
    voltage_valid=battery.valid,
)
coils = devices.Magnetorquers("coils", pwm=(3, 4, 5), direction=(6, 7, 19), dipole=dipole, quiet=quiet)
adcs.add(coils, dipole=control.dipole, enable=control.coils_on)
adcs.add(devices.AntennaRelease("antenna", pin=10), release=control.release)
system.telemetry(estimate, control, magnetic, light.cosines, battery.voltage, period=10 * dt)
