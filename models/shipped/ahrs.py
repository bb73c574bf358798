"""Attitude and heading from a gyro, an accelerometer and a magnetometer, in the east-north-up frame."""

import sympy as sp

import symflight as sf

att, dt = sf.attitude, sf.setting("dt", 0.01, unit="s", doc="the sample period")
b = sf.Block("ahrs", dt=dt, doc="An error-state Kalman filter that learns its sensors' errors as it moves.")
gyro, accel = b.input("gyro", shape=3, unit="rad/s"), b.input("accel", shape=3, unit="m/s^2")
field = b.let("microtesla", 1e6 * b.input("field", shape=3, unit="T", bounds=(-6e-5, 6e-5)))
imu_valid, field_valid = b.input("imu_valid", dtype=bool), b.input("field_valid", dtype=bool)
gyro_noise = b.parameter("gyro_noise", 3e-4, bounds=(0, 0.1), unit="rad/s^0.5")
field_noise = b.parameter("field_noise", 1.5, bounds=(0.01, 100), doc="µT·√s; mostly the room's own")
latency = b.parameter("latency", 0.0025, bounds=(0, 0.1), unit="s", doc="of the gyro's low-pass filter")

q, velocity = b.state("q", [1.0, 0, 0, 0]), b.state("velocity", [0.0] * 2, doc="east and north")
bias = b.state("bias", b.parameter("gyro_bias", [0.0] * 3, bounds=(-1, 1), unit="rad/s"))
scale = b.state("scale", [0.0] * 9, doc="the gyro's scale and alignment errors, row by row")
earth, iron = b.state("earth", [0.0] * 2, doc="north and up, µT"), b.state("iron", [0.0] * 3, doc="µT")
lag, started = b.state("lag", 0.0, doc="of the magnetometer, s"), b.state("started", False)
misfit, agitation = b.state("misfit", [0.0] * 3), b.state("agitation", 0.0, doc="mean square velocity")
kf = sf.estimation.Kalman(
    b,
    [q, bias, scale, velocity, earth, iron, lag],
    [1] * 3 + [0.02**2] * 3 + [0.003**2] * 9 + [1] * 7 + [0.02**2],
    inject=lambda x, dx: [att.perturb(q, dx[:3, 0]), x[4:, 0] + dx[3:, 0]],
)
rate, spin = b.let("rate", gyro - bias + scale.reshape(3, 3) * gyro), b.let("spin", gyro.dot(gyro))
step = b.let("step", att.from_rotation_vector(rate * dt, block=b))
slopes = sp.Matrix.hstack(att.to_matrix(step).T, -dt * sp.eye(3), sp.diag(*[dt * gyro.T] * 3), sp.zeros(3, 8))
drift = dt * (gyro_noise**2 + sf.where(imu_valid, 1e-3**2, 0.1**2) * spin)
kf.predict(att.normalize(att.multiply(q, step), block=b), states=q, jacobian=slopes, noise=drift)
kf.predict(velocity + dt * att.rotate(q, accel, block=b)[:2, 0], states=velocity, noise=dt * 0.02**2)
# A field that stops fitting is put down to iron on the body, which rotation then confirms or refutes.
monitor = b.include(att.field_monitor(dt=dt, tolerance=2.0), {"innovation": misfit, "rate": gyro})
walks = [3e-5**2] * 3 + [0.05**2 * sp.Min(spin, 1)] * 2 + [0.003**2 + 30 * monitor["excess"]] * 3
kf.predict([bias, earth, iron], states=[bias, earth, iron], noise=dt * sp.Matrix(walks))

# TRIAD starts the filter, and reopens heading and field if they never come to fit.
up = sf.where(started, kf[att.to_matrix(q)[2, :].T], accel)
pairs = {"body1": up, "reference1": [0, 0, 1], "body2": kf[field - iron], "reference2": [0, 1, 0]}
fix = b.include(att.triad(), pairs, when=(monitor["lost"] | ~started) & imu_valid & field_valid)
first = [fix["attitude"], att.rotate(fix["attitude"], field - iron)[1:, 0], iron]
variances = [1] * 3 + [20**2] * 2 + [sf.where(started, 10**2, 0.5**2)] * 3
kf.assign([q, earth, iron], first, variance=variances, when=fix["valid"])
b.update(started, started | fix["valid"])

# Tilt comes from the velocity staying bounded, so accelerations, taps and vibration average out.
b.update(agitation, agitation + dt / 2 * (velocity.dot(velocity) - agitation))
kf.update([0, 0], velocity, noise=(0.1**2 + agitation / 2) / dt, hold=[earth, iron, lag])
slow = {"u": imu_valid & (rate.dot(rate) < 0.035**2)}
at_rest = b.include(sf.control.debounce("rest", rise=1.5, fall=0, dt=dt), slow)["y"]
kf.update(gyro, bias, noise=1e-3**2 / dt, valid=at_rest, hold=[scale, velocity, earth, iron, lag])
local = b.let("local", att.rotate(att.conjugate(q), [0, *earth], block=b))
expected, noise = local + lag * gyro.cross(local) + iron, (field_noise**2 + monitor["upset"]) / dt
seen = kf.update(field, expected, noise=noise, valid=started & field_valid, hold=velocity)
b.update(misfit, seen.innovation)
b.output("attitude", kf[att.propagate(q, rate, latency, block=b)], doc="body to east-north-up")
b.output("rate", kf[rate], unit="rad/s")
b.output("valid", started & imu_valid)
kf.finish()

if round(dt * 1000, 6).is_integer():
    system, bus = sf.System("ahrs", doc=__doc__), sf.devices.I2C(sda=8, scl=9)
    task = system.task("attitude", period=dt, deadline=0.98 * dt, budget=0.55 * dt)
    imu, compass = task.add(sf.devices.MPU6050("imu", bus)), task.add(sf.devices.Magnetometer("compass", bus))
    iron_free = task.add(att.magnetometer_calibration(), raw=compass.field)
    estimate = task.add(b, gyro=imu.gyro, accel=imu.accel, field=iron_free.field)
    system.telemetry(estimate.wire(imu_valid=imu.valid, field_valid=compass.valid), period=5 * dt)
    log_columns = {"imu.gyro": "gyro_x,gyro_y,gyro_z", "imu.accel": "accel_x,accel_y,accel_z"}
    log_columns |= {"compass.field": "mag_x,mag_y,mag_z:uT"}
else:
    b.dt = None
    b.warn(f"a 1 ms tick can't keep dt = {dt:g} s, so this is the filter alone, to run on recordings")
