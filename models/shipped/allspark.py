"""AllSpark: a 2U CubeSat that points about one axis with one reaction wheel, on an ESP32-C3."""

from math import pi, radians

import sympy as sp

import symflight as sf

dt, s = 0.01, sf.s
MODES, LAWS = ("off", "detumble", "point", "sun"), ("fast", "published")

# Plant: the wheel's speed is K/(tau*s + 1) times the PWM, and the body turns the other way.
Js = sf.setting("Js", 2.092e-3, unit="kg*m^2", doc="inertia of the body")
Jw = sf.setting("Jw", 4.498e-5, unit="kg*m^2", doc="inertia of the wheel")
K = sf.setting("K", 1.1934, unit="rad/s/count", doc="gain of the motor")
tau = sf.setting("tau", 0.0595, unit="s", doc="time constant of the motor")
dead_zone = sf.setting("dead_zone", 15, unit="count", doc="the largest PWM that moves nothing")
share = Jw / (Js + Jw)
plant = -share * K / (s * (tau * s + 1))

# Estimator: a Kalman filter on heading and gyro bias. Its noise figures are assumed.
e = sf.Block("estimator", dt, doc="Heading and gyro bias from a gyro and a compass.")
gyro, gyro_valid = e.input("gyro", shape=3, unit="rad/s", bounds=(-13, 13)), e.input("gyro_valid", dtype=bool)
compass, compass_valid = (
    e.input("compass", unit="rad", bounds=(-pi, pi)),
    e.input("compass_valid", dtype=bool),
)
reaction = e.let("reaction", -share * e.input("wheel_speed", unit="rad/s", bounds=(-305, 305)), unit="rad/s")
gyro_bias = e.parameter(
    "gyro_bias", [0.0, 0.0, 0.0], bounds=(-0.5, 0.5), unit="rad/s", doc="from calibration"
)
gyro_noise = e.parameter("gyro_noise", radians(0.05), bounds=(0, 1), unit="rad/s", doc="of one sample")
scale_error = e.parameter("scale_error", 0.01, bounds=(0, 1), doc="of the gyro, over a one-second turn")
bias_walk = e.parameter("bias_walk", radians(0.002), bounds=(0, 1), doc="rad/s^1.5")
compass_noise = e.parameter("compass_noise", radians(2), bounds=(1e-4, 1), unit="rad", doc="of one sample")
theta, bias = e.state("theta", 0.0, unit="rad"), e.state("bias", 0.0, unit="rad/s")
last, spin = (
    e.state("last", 0.0, unit="rad/s"),
    e.state("spin", 0.0, unit="rad/s", doc="with the wheel stopped"),
)
gyro_ok = e.let("gyro_ok", gyro_valid & sf.isfinite(gyro[2]))
alive = e.include(sf.control.debounce("alive", 0, 0.1, dt=dt), {"u": gyro_ok})["y"]
# Momentum is conserved, so the wheel's encoder stands in for a missing gyro sample.
turn = e.let("turn", sf.where(gyro_ok, gyro[2] - gyro_bias[2], spin + reaction), unit="rad/s")
e.update([last, spin], [turn, spin + (turn - reaction - spin) / 20])
kf = sf.estimation.Kalman(e, [theta, bias], covariance=[pi**2, radians(1) ** 2], angles=[theta])
angle_noise = (sf.where(gyro_ok, gyro_noise, 0.03) * dt) ** 2 + (scale_error * turn) ** 2 * dt
kf.predict([theta + dt * ((turn + last) / 2 - bias), bias], noise=[angle_noise, bias_walk**2 * dt])
# The compass is trusted less in a turn, where its samples are late, and when it disagrees.
kf.update(compass, theta, valid=compass_valid & alive, wrap=True, gate=4, name="compass",
          noise=lambda innovation: compass_noise**2 + (0.05 * turn) ** 2 + (innovation / 5) ** 2)  # fmt: skip
e.output("known", alive & (kf.covariance[0, 0] < radians(10) ** 2))
theta_hat, bias_hat = kf.finish()
e.output("heading", theta_hat, unit="rad")
e.output("bias", bias_hat, unit="rad/s")
e.output("rate", turn - bias_hat, unit="rad/s")
e.output("measured", gyro_ok)

# Controller: a near time-optimal slew, or the published PI, placed on a pair of poles.
pole = complex(sf.setting("pole_real", -0.4, unit="1/s"), sf.setting("pole_imag", 0.4081, unit="rad/s"))
Kc, Ki = sp.symbols("Kc Ki")
gains = sf.control.solve_gains(plant, Kc + Ki / s, [pole, pole.conjugate()])
published = sf.control.pid("pi", gains[Kc], gains[Ki], dt=dt, limits=(-255, 255), angle=True, manual=True)
bandwidth = sf.setting("bandwidth", 25.0, unit="rad/s", doc="of the fast loop")
fast = sf.control.slew(
    "slew", dt=dt, gain=-share * K, tau=tau, limit=255, dead_zone=dead_zone, bandwidth=bandwidth, delay=0.005
)

c = sf.Block("controller", dt, doc="Chooses the target and the control law, and commands the wheel.")
mode, law = c.input("mode", dtype=int, bounds=(0, 3)), c.input("law", dtype=int, bounds=(0, 1))
azimuth, sun, heading = (
    c.input(name, unit="rad", bounds=(-pi, pi)) for name in ("azimuth", "sun", "heading")
)
rate = c.input("rate", unit="rad/s", bounds=(-13, 13))
measured, known, sun_found = (c.input(name, dtype=bool) for name in ("measured", "known", "sun_found"))
off, _, point, to_sun = (sp.Eq(mode, k) for k in range(len(MODES)))
target, steer = (
    c.let("target", sf.where(to_sun, sun, azimuth)),
    c.let("steer", known & (point | to_sun & sun_found)),
)
laws = sf.control.mode_machine(
    c,
    "running",
    ["off", *LAWS],
    [("*", "off", off), ("*", "published", sp.Eq(law, 1) & steer), ("*", "fast", True)],
)
last_pwm = c.state("last_pwm", 0.0)
u_fast = laws.run(
    "fast",
    fast,
    {
        "reference": target,
        "heading": heading,
        "rate": rate,
        "valid": measured,
        "steer": steer,
        "takeover": last_pwm,
    },
)["u"]
u_pi = laws.run(
    "published",
    published,
    {"reference": target, "measurement": heading, "manual": laws.entered("published"), "manual_u": last_pwm},
)["u"]
pwm = c.let("pwm", u_fast + sf.where(abs(u_pi) > dead_zone, u_pi, 0))
c.update(last_pwm, pwm)
c.output("pwm", pwm, unit="count")
c.output("enable", ~laws.active("off"))
# No slew holds full power for a second, so this means that the wheel can't absorb the momentum.
c.output("saturated", c.include(sf.control.debounce("full", 1.0, 0.1, dt=dt), {"u": abs(pwm) >= 255})["y"])

system = sf.System("allspark", board="esp32-c3-devkitm-1", doc=__doc__)
d, bus = sf.devices, sf.devices.I2C(sda=8, scl=9)
control = system.task("control", period=dt, budget=0.001)
imu, magnetometer = (
    control.add(d.MPU6050("imu", bus, gyro_range=1000)),
    control.add(d.Magnetometer("magnetometer", bus)),
)
wheel = control.add(d.Wheel("wheel", pwm=3, direction=4, brake=5, encoder=(6, 7), active_low=True))
north = control.add(sf.control.compass("compass"), field=magnetometer.field, valid=magnetometer.fresh)
estimator = control.add(
    e,
    gyro=imu.gyro,
    gyro_valid=imu.valid,
    compass=north.heading,
    compass_valid=north.valid,
    wheel_speed=wheel.speed,
)

light = system.task("light", period=0.05, budget=0.001)
cells = light.add(d.Multiplexer("cells", signal=0, select=(1, 2, 18, 19)))
ring = light.add(
    sf.control.sun_ring("sun", dt=0.05),
    voltage=cells.voltage,
    valid=cells.valid,
    heading=estimator.heading,
    rate=estimator.rate,
)

controller = control.add(
    c, heading=estimator.heading, rate=estimator.rate, measured=estimator.measured, known=estimator.known
)
controller.wire(
    mode=system.command("mode", "off", choices=MODES), law=system.command("law", "fast", choices=LAWS)
)
controller.wire(
    azimuth=system.command("azimuth", 0.0, unit="rad", bounds=(-2 * pi, 2 * pi)),
    sun=ring.azimuth,
    sun_found=ring.found,
)
wheel.wire(pwm=controller.pwm, enable=controller.enable)

power = system.task("power", period=0.5)
battery = power.add(d.INA219("battery", bus))
antenna = power.add(d.AntennaRelease("antenna", pin=10), release=system.command("antenna", False))

system.telemetry(estimator, controller, wheel.speed, period=0.05)
system.telemetry(ring, battery, antenna, period=0.5)
engaged = {"started": True, "valid": True, "steer": True, "dead_zone": 0}
for loop in (
    sf.linear.Loop(
        "fast",
        plant=plant,
        controller=fast,
        within=controller,
        dt=dt,
        delay=0.005,
        sensor={"heading": 1, "rate": s},
        at=engaged,
    ),
    sf.linear.Loop(
        "published", plant=plant, controller=published, within=controller, dt=dt, sensor=1 / (0.05 * s + 1)
    ),
):
    system.loop(loop, sensor=imu, actuator=wheel)
