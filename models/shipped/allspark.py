"""AllSpark: a 2U CubeSat that points about one axis with one reaction wheel, on an ESP32-C3."""

from functools import partial
from math import pi, radians

import sympy as sp

import symflight as sf

# Plant: the wheel's speed is K/(tau*s + 1) times the PWM, and the body turns the other way.
dt, s = 0.01, sf.s
Js = sf.setting("Js", 2.092e-3, unit="kg*m^2", doc="inertia of the body")
Jw = sf.setting("Jw", 4.498e-5, unit="kg*m^2", doc="inertia of the wheel")
K = sf.setting("K", 1.1934, unit="rad/s/count", doc="gain of the motor")
tau = sf.setting("tau", 0.0595, unit="s", doc="time constant of the motor")
dead = sf.setting("dead_zone", 15, unit="count", doc="the largest PWM that moves nothing")
if min(Js, Jw, K, tau) <= 0:
    raise sf.ModelError("the settings Js, Jw, K and tau must be positive")
share = Jw / (Js + Jw)
plant = -share * K / (s * (tau * s + 1))

# Estimator. The compass is trusted less in a turn, where its samples are late, and when it disagrees.
e = sf.Block("estimator", dt, doc="An adaptive Kalman filter on heading and gyro bias.")
turn, compass = e.input("turn", unit="rad/s", bounds=(-13, 13)), e.input("compass", unit="rad")
measured, alive, fresh = (e.input(name, dtype=bool) for name in ("measured", "alive", "fresh"))
gyro_noise = e.parameter("gyro_noise", radians(0.05), bounds=(0, 1), unit="rad/s", doc="assumed")
scale_error = e.parameter("scale_error", 0.01, bounds=(0, 1), doc="assumed")
bias_walk = e.parameter("bias_walk", radians(0.002), bounds=(0, 1), doc="rad/s^1.5, assumed")
compass_noise = e.parameter("compass_noise", radians(2), bounds=(1e-4, 1), unit="rad", doc="assumed")
theta, bias, last = e.state("theta", 0.0, unit="rad"), e.state("bias", 0.0), e.state("last_turn", 0.0)
kf = sf.estimation.Kalman(e, [theta, bias], covariance=[pi**2, radians(1) ** 2], angles=[theta])
turn_noise = sf.where(measured, gyro_noise, sf.where(alive, 0.03, 0.3))  # the encoder's error persists
Q = [(turn_noise * dt) ** 2 + (scale_error * turn) ** 2 * dt, bias_walk**2 * dt]
R = compass_noise**2 + (0.05 * turn) ** 2
kf.predict([theta + dt * ((turn + last) / 2 - bias), bias], noise=Q)
kf.update(compass, theta, noise=lambda y: R + (y / 5) ** 2, valid=fresh & alive, wrap=True, gate=4)
e.update(last, turn)
e.output("heading", kf[theta], unit="rad")
# For its first seconds the estimate of the bias is no better than zero.
e.output("rate", turn - sf.where(kf.covariance[1, 1] < radians(0.15) ** 2, kf[bias], 0), unit="rad/s")
e.output("bias", kf[bias], unit="rad/s")
e.output("known", alive & (kf.covariance[0, 0] < radians(10) ** 2))
kf.finish()

# Guidance. To scan, the target runs ahead of the body, the way that leaves the wheel more room.
MODES = ("off", "detumble", "point", "sun")
g = sf.Block("guidance", doc="The target for the commanded mode.")
mode, spin = g.input("mode", dtype=int, bounds=(0, 3)), g.input("spin", unit="rad/s")
azimuth, sun, heading = (g.input(name, unit="rad") for name in ("azimuth", "sun", "heading"))
rate = g.input("rate", unit="rad/s")
known, found, scan = (g.input(name, dtype=bool) for name in ("known", "found", "scan"))
off, _, point, to_sun = (sp.Eq(mode, number) for number in range(len(MODES)))
ahead = heading + sf.where(spin + rate < 0, -0.12, 0.12)
g.output("target", sf.where(to_sun, sf.where(scan, ahead, sun), azimuth), unit="rad")
g.output("steer", known & (point | (to_sun & found)))
g.output("on", ~off)

# Controller: a near time-optimal slew, or the published PI, whose gains come from a pair of poles.
pole = complex(sf.setting("pole_real", -0.4, unit="1/s"), sf.setting("pole_imag", 0.4081, unit="rad/s"))
Kc, Ki = sp.symbols("Kc Ki")
gains = sf.control.solve_gains(plant, Kc + Ki / s, [pole, pole.conjugate()])
published = sf.control.pid("pi", gains[Kc], gains[Ki], dt=dt, limits=(-255, 255), angle=True, manual=True)
bandwidth = sf.setting("bandwidth", 25.0, unit="rad/s", doc="of the fast law")
lag = 0.005  # s, from the gyro's sample to the wheel's command
fast = sf.control.slew(
    "slew", dt=dt, gain=-share * K, tau=tau, limit=255, dead_zone=dead, bandwidth=bandwidth, delay=lag
)

LAWS = ("fast", "published")
c = sf.Block("controller", dt, doc="The wheel's command, from the chosen law.")
target, heading = c.input("target", unit="rad"), c.input("heading", unit="rad")
rate, law = c.input("rate", unit="rad/s", bounds=(-13, 13)), c.input("law", dtype=int, bounds=(0, 1))
on, steer, measured = (c.input(name, dtype=bool) for name in ("on", "steer", "measured"))
rules = [("*", "off", ~on), ("*", "published", sp.Eq(law, 1) & steer), ("*", "fast", True)]
laws, last = sf.control.mode_machine(c, "running", ["off", *LAWS], rules), c.state("last_pwm", 0.0)
sensed = {"reference": target, "heading": heading, "rate": rate, "valid": measured}
u_fast = laws.run("fast", fast, {**sensed, "steer": steer, "takeover": last})["u"]
handover = {"manual": laws.entered("published"), "manual_u": last}
u_pi = laws.run("published", published, {"reference": target, "measurement": heading, **handover})["u"]
pwm = c.let("pwm", u_fast + sf.where(abs(u_pi) > dead, u_pi, 0))
c.update(last, pwm)
c.output("pwm", pwm, unit="count")
# No slew holds full power for a second: the wheel can't absorb the momentum.
c.output("saturated", c.include(sf.control.debounce("full", 1, 0.1, dt=dt), {"u": abs(pwm) >= 255})["y"])

# Board
system = sf.System("allspark", board="esp32-c3-devkitm-1", doc=__doc__)
d, bus = sf.devices, sf.devices.I2C(sda=8, scl=9)
control = system.task("control", period=dt, budget=0.001)
imu, mag = control.add(d.MPU6050("imu", bus, gyro_range=1000)), control.add(d.Magnetometer("mag", bus))
wheel = control.add(d.Wheel("wheel", pwm=3, direction=4, brake=5, encoder=(6, 7), active_low=True))
gyro = control.add(sf.control.gyro("gyro", dt=dt, share=share), gyro=imu.gyro, valid=imu.valid)
north = control.add(sf.control.compass("compass"), field=mag.field, valid=mag.fresh)
estimator, guidance, controller = control.add(e), control.add(g), control.add(c)

light, power = system.task("light", period=0.05, budget=0.001), system.task("power", period=0.5)
cells = light.add(d.Multiplexer("cells", signal=0, select=(1, 2, 18, 19)))
ring = light.add(sf.control.sun_ring("sun", dt=0.05), voltage=cells.voltage, valid=cells.valid)
battery = power.add(d.INA219("battery", bus))
antenna = power.add(d.AntennaRelease("antenna", pin=10), release=system.command("antenna", False))

gyro.wire(wheel_speed=wheel.speed)
estimator.wire(turn=gyro.rate, measured=gyro.measured, alive=gyro.alive)
estimator.wire(compass=north.heading, fresh=north.valid)
ring.wire(heading=estimator.heading)
guidance.wire(mode=system.command("mode", "off", choices=MODES), known=estimator.known, spin=gyro.spin)
guidance.wire(azimuth=system.command("azimuth", 0.0, unit="rad", bounds=(-2 * pi, 2 * pi)))
guidance.wire(heading=estimator.heading, rate=estimator.rate, sun=ring.azimuth, found=ring.found)
guidance.wire(scan=ring.scan)
controller.wire(law=system.command("law", "fast", choices=LAWS), on=guidance.on, steer=guidance.steer)
controller.wire(target=guidance.target, heading=estimator.heading, rate=estimator.rate)
controller.wire(measured=gyro.measured)
wheel.wire(pwm=controller.pwm, enable=guidance.on)
system.telemetry(estimator, guidance.target, controller, wheel.speed, period=0.05)
system.telemetry(ring, battery, antenna, period=0.5)

# For linear analysis the published design takes the estimator as a lag.
engaged, sensors = {"valid": True, "steer": True, "dead_zone": 0}, {"heading": 1, "rate": s}
Loop = partial(sf.linear.Loop, plant=plant, dt=dt, within=controller)
system.loop(Loop("fast", controller=fast, sensor=sensors, delay=lag, at=engaged), sensor=imu, actuator=wheel)
system.loop(Loop("published", controller=published, sensor=1 / (0.05 * s + 1)), sensor=imu, actuator=wheel)
log_columns = {"imu.gyro": "gyro_x,gyro_y,gyro_z", "imu.accel": "accel_x,accel_y,accel_z"}
log_columns["mag.field"] = "mag_x,mag_y,mag_z:uT"
