"""NanosatC-BR1: a 1U CubeSat that estimates its attitude and rate without a gyro, and detumbles by B-dot."""

import math

import sympy as sp

import symflight as sf

att, devices = sf.attitude, sf.devices
dt = sf.setting("period", 0.25, unit="s", doc="of the attitude task")
J = sp.diag(*sf.setting("inertia", (1 / 600,) * 3, unit="kg*m^2", doc="assumed: a uniform cube of 1 kg"))
epoch = sf.setting("epoch", "2016-03-20", doc="of the orbit's elements; assumed")
feed = sf.setting("feed", "cells", choices=("cells", "triad"), doc="what corrects the filter after its start")

b = sf.Block("estimator", dt=dt, doc="Attitude and rate: a multiplicative EKF on the rigid body's equations.")
field, model = (b.input(name, shape=3, unit="T", bounds=(-5e-5, 5e-5)) for name in ("field", "model"))
cosines, sun = (b.input(name, shape=3, bounds=(-1, 1)) for name in ("cosines", "sun"))
dipole = b.input("dipole", shape=3, unit="A*m^2", bounds=(-0.2, 0.2))
field_valid, sunlit, coils_on = (b.input(name, dtype=bool) for name in ("field_valid", "sunlit", "coils_on"))
walk = b.parameter("rate_walk", 2e-5, bounds=(0, 0.1), unit="rad/s^1.5", doc="from unknown torques")
field_noise = b.parameter("field_noise", 1.5e-6, bounds=(1e-8, 1e-4), unit="T")
sun_noise = b.parameter("sun_noise", 0.003, bounds=(1e-4, 1), doc="of one cell, in full Suns")
q, rate = b.state("q", [1.0, 0, 0, 0]), b.state("rate", [0.0] * 3, unit="rad/s")
strikes = b.state("strikes", 0.0, doc="up by 1 for a step that doesn't fit, down by 1/4 for one that does")
kf = sf.estimation.Kalman(b, [q, rate], [1.0] * 3 + [0.2**2] * 3,
                          inject=lambda x, dx: [att.perturb(q, dx[:3, 0]), rate + dx[3:, 0]])

# The body is torque-free but for its own coils, whose torque is trusted to a fifth.
torque = b.let("torque", sf.where(coils_on, dipole.cross(field), 0), unit="N*m")
spun = b.let("spun", sf.linear.rk4(J.inv() * ((J * rate).cross(rate) + torque), rate, dt, block=b))
kf.predict([att.propagate(q, (rate + spun) / 2, dt, block=b), spun], noise=[0] * 3 + [walk**2 * dt] * 3,
           input_noise=[(torque, torque.dot(torque) / 25)])

doubt = b.let("doubt", kf.covariance[:3, :3].trace(), unit="rad^2")
lost = b.let("lost", (doubt > 1) | (strikes > 4))
pairs = {"body1": field, "reference1": model, "body2": cosines, "reference2": sun}
fix = b.include(att.triad(min_angle=math.radians(15)), pairs, when=field_valid & sunlit)
kf.assign([q, rate], [fix["attitude"], rate], variance=[0.1] * 3 + [0.2**2] * 3, when=lost & fix["valid"])
if feed == "triad":  # as published; it needs cells that see the whole half space
    turn = att.to_rotation_vector(att.multiply(att.conjugate(q), fix["attitude"]), block=b)
    kf.correct(turn, sp.eye(3, 6), noise=field_noise**2 / model.dot(model), valid=~lost & fix["valid"])
else:
    # While the attitude is in doubt, the linearisation's own error counts as noise.
    curvature, to_body = b.let("curvature", doubt**2 / 4), b.let("to_body", att.to_matrix(q).T)
    seen = [kf.update(field, to_body * model, noise=field_noise**2 + curvature * model.dot(model),
                      valid=~lost & field_valid)]
    seen += [kf.update(cosine, to_body[i, :] * sun, noise=sun_noise**2 + curvature,
                       valid=~lost & sunlit & sp.Ne(cosine, 0)) for i, cosine in enumerate(cosines)]
    # One lit cell and the field fit two attitudes. A dark cell that should be lit tells them apart.
    edge = b.parameter("edge", 0.5, bounds=(0, 1), doc="cosine of a cell's half cone")
    for i, cosine in enumerate(cosines):
        due = b.let("due", sp.Abs(to_body[i, :].dot(sun)))
        missing = ~lost & sunlit & sp.Eq(cosine, 0) & (cosines.dot(cosines) > 0) & (due > edge + 0.02)
        seen.append(kf.update(edge, due, noise=0.02**2 + curvature, valid=missing))
    counted = sp.Max(strikes + sf.where(sp.Or(*(update.nis > 25 for update in seen)), 1, -0.25), 0)
    b.update(strikes, sf.where(lost, sf.where(fix["valid"], 0, strikes), counted))
kf.assign(q, att.normalize(q, block=b))
q_hat, rate_hat = kf.finish()
b.output("attitude", q_hat, doc="body to inertial")
b.output("rate", rate_hat, unit="rad/s")
b.output("sigma", sp.sqrt(doubt), unit="rad", doc="the attitude's expected error")

system = sf.System("nbr1", doc=__doc__)
detumble = system.command("detumble", False, doc="switches the coils on")
time = system.command("time", 0, dtype=int, unit="s", doc="sets the clock, in seconds after the epoch")
adcs = system.task("adcs", period=dt, deadline=0.05, budget=0.005)
compass = adcs.add(devices.Magnetometer("magnetometer", devices.I2C(sda=8, scl=9)))
cells = adcs.add(devices.Multiplexer("photodiodes", signal=0, select=(1, 2, 18), channels=6))
kepler = sf.space.orbit("orbit", dt=dt, epoch=epoch, semi_major_axis=7_008_155, eccentricity=0.01,
                        inclination=math.radians(98))
position = adcs.add(kepler, time=time).position
almanac = adcs.add(sf.space.sun("sun", dt=dt, epoch=epoch), position=position, time=time)
igrf = adcs.add(sf.space.igrf("igrf", dt=dt, epoch=epoch), position=position, time=time)
light = adcs.add(att.coarse_sun(full_sun=2.0), cells=cells.voltage, valid=cells.valid)
body = adcs.add(att.magnetometer_calibration(mounting=[[0, 0, 1], [0, 1, 0], [-1, 0, 0]]), raw=compass.field)
trimmed = adcs.add(att.offset_estimator(dt=dt, noise=1e-6, spread=5e-7),
                   raw=body.field, model=igrf.field, valid=compass.valid)
bdot = adcs.add(att.bdot(dt=dt, gain=4e3, limit=0.16), field=body.field, valid=compass.valid)
estimate = adcs.add(b, field=trimmed.field, field_valid=compass.valid, model=igrf.field,
                    cosines=light.cosines, sun=almanac.direction, sunlit=almanac.sunlit,
                    dipole=bdot.dipole.delayed(), coils_on=detumble)
adcs.add(devices.Magnetorquers("coils", pwm=(3, 4, 5), direction=(6, 7, 19), dipole=0.2),
         dipole=bdot.dipole, enable=detumble)
system.telemetry(estimate, bdot, trimmed, light.cosines, period=20 * dt)
