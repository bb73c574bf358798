"""A two-wheeled robot that balances, and drives straight at a commanded speed."""

from math import radians

import sympy as sp

import symflight as sf

dt, s, g = 0.01, sf.s, 9.81
m = sf.setting("mass", 0.8, unit="kg", doc="of the body")
h = sf.setting("height", 0.08, unit="m", doc="of its centre of mass, above the axle")
J = sf.setting("inertia", 0.004, unit="kg*m^2", doc="of the body, about that centre")
M = sf.setting("wheel_mass", 0.15, unit="kg", doc="of both wheels, with their inertia over radius squared")
r = sf.setting("radius", 0.035, unit="m")
stall = sf.setting("stall_torque", 0.8, unit="N*m", doc="of both motors")
free = sf.setting("free_speed", 30.0, unit="rad/s")
cutoff = sf.setting("cutoff", 40.0, unit="rad/s", doc="of the filter on the speed")

# The equations of motion, linearised about upright, give the gains. Tilt is positive forwards.
x, theta, v, w, u = sp.symbols("x theta v w u")
torque = stall * (u / 255 - (v / r - w) / free)
masses = sp.Matrix([[M + m, m * h * sp.cos(theta)], [m * h * sp.cos(theta), J + m * h**2]])
forces = sp.Matrix([torque / r + m * h * w**2 * sp.sin(theta), m * g * h * sp.sin(theta) - torque])
motion = sp.Matrix([v, w, *masses.LUsolve(forces)])
upright = dict.fromkeys([theta, v, w, u], 0)
A, B = motion.jacobian([x, theta, v, w]).subs(upright), motion.jacobian([u]).subs(upright)
gains = sf.control.lqr(A, B, [1 / 0.3**2, 1 / 0.1**2, 0, 0], 1 / 150**2, dt=dt)

# Estimator. The accelerometer also feels the robot speeding up, so it only trims the gyro.
e = sf.Block("estimator", dt, doc="Tilt and speed, from an IMU at the axle and the motors' encoders.")
gyro, accel = e.input("gyro", unit="rad/s"), e.input("accel", shape=3, unit="m/s^2")
valid, motors = e.input("valid", dtype=bool), e.input("motors", shape=2, unit="rad/s")
tilt, bias = e.state("tilt", 0.0, unit="rad"), e.state("bias", 0.0, unit="rad/s")
kf = sf.estimation.Kalman(e, [tilt, bias], covariance=[1, 0.01**2])
kf.predict([tilt + dt * (gyro - bias), bias], noise=[0.002**2 * dt, 1e-4**2 * dt])
kf.update(sp.atan2(-accel[0], accel[2]), tilt, noise=0.2**2, valid=valid, wrap=True)
rate = e.let("rate", gyro - kf[bias], unit="rad/s")
e.output("tilt", kf[tilt], unit="rad")
e.output("rate", rate, unit="rad/s")
# Near standstill the encoders' edges are few and late, and unsmoothed they make the motors chatter.
smooth = e.include(sf.control.low_pass("smooth", cutoff, dt=dt), {"u": r * (sum(motors) / 2 + rate)})
e.output("speed", smooth["y"], unit="m/s")
e.output("known", kf.covariance[0, 0] < radians(2) ** 2)
kf.finish()

# The law. Its distance is counted from where the robot should be by now.
law = sf.Block("law", dt)
reference, tilt, speed, rate = map(law.input, ("reference", "tilt", "speed", "rate"))
ahead = law.state("ahead", 0.0, unit="m")
law.update(ahead, sf.clip(ahead + dt * (speed - reference), -0.5, 0.5))
K = law.parameter("gains", list(gains), bounds=(-5000, 5000))
law.output("u", sf.clip(-K.dot([ahead, tilt, speed, rate]), -255, 255))

# The motors run only while it balances. After a fall, or 0.1 s without the IMU, `run` must be cycled.
c = sf.Block("controller", dt, doc="Balances while it can, and otherwise leaves the motors off.")
run, known, valid = (c.input(name, dtype=bool) for name in ("run", "known", "valid"))
sensed = {name: c.input(name) for name in law.inputs}
blind = c.include(sf.control.debounce("blind", 0.1, 0, dt=dt), {"u": ~valid})["y"]
lean = abs(sensed["tilt"])
rules = [
    ("*", "idle", ~run),
    ("idle", "balancing", known & valid & (lean < radians(15))),
    ("balancing", "fallen", blind | (lean > radians(40))),
]
modes = sf.control.mode_machine(c, "mode", ["idle", "balancing", "fallen"], rules)
c.output("pwm", modes.run("balancing", law, sensed)["u"], unit="count")
c.output("on", modes.active("balancing"))

system, d = sf.System("balancing_robot", board="esp32-c3-devkitm-1", doc=__doc__), sf.devices
task = system.task("control", period=dt, budget=0.0005)
imu = task.add(d.MPU6050("imu", d.I2C(sda=8, scl=9)))
motor = {"lines": 330, "top_speed": 2 * free, "active_low": False}
left = task.add(d.Wheel("left", pwm=3, direction=18, encoder=(0, 1), **motor))
right = task.add(d.Wheel("right", pwm=4, direction=19, encoder=(5, 6), **motor))
now = task.add(e, gyro=imu.gyro[1], accel=imu.accel, valid=imu.valid, motors=[left.speed, right.speed])
controller = task.add(c, tilt=now.tilt, rate=now.rate, speed=now.speed, known=now.known, valid=imu.valid)
controller.wire(run=system.command("run", False))
controller.wire(reference=system.command("speed", 0.0, unit="m/s", bounds=(-0.4, 0.4)))
for wheel in (left, right):
    wheel.wire(pwm=controller.pwm, enable=controller.on)
system.telemetry(now, controller, period=0.02)

# Each measured state is a polynomial in s over the plant's one denominator. The tilt counts as exact.
resolvent = s * sp.eye(3) - A[1:, 1:]
sensors = dict(zip(("tilt", "speed", "rate"), (resolvent.adjugate() * B[1:, 0]).expand(), strict=True))
scale = sensors["speed"].subs(s, 0)
sensors["speed"] *= cutoff / (s + cutoff)
loop = sf.linear.Loop(
    "balance",
    plant=scale / resolvent.det(),
    sensor={name: numerator / scale for name, numerator in sensors.items()},
    controller=law,
    within=controller,
    dt=dt,
    delay=0.003,
)
system.loop(loop, sensor=imu, actuator=left)
