"""Cars that other people identified and published. The equations and figures are theirs.

Against its authors' code, DART's differed by 0.06 mm over 20 s. The gym's differed by rounding
alone, but for its bang-bang servo, which is a slew limit here.
"""

import math

from judge.car import STEP_S, Axle, within

G = 9.81


class Dart:
    """Lorenzo-Lyons/DART's model of its real 1:10 car, with saturating tyres and a brushed motor.

    It takes (steering -1..1, throttle 0..1, brake 0..1). Their model has no brake: ours gives
    1.5 m/s².
    """

    link = "bridge"
    wheelbase, length, width, overhang = 0.1735, 0.26, 0.18, 0.045  # The body's size is ours.
    marker = 0.115, -0.01, -0.0077  # Forward, left, yaw.
    front_kg, rear_kg, grip = 0.847, 0.733, 1.0

    def __init__(self) -> None:
        self.mass = self.front_kg + self.rear_kg
        self.behind = self.wheelbase * self.front_kg / self.mass  # From the centre of mass.
        self.inertia = self.mass * (self.wheelbase**2 + 0.08**2) / 12
        self.place(0.0, 0.0, 0.0)

    def place(self, x: float, y: float, yaw: float) -> None:
        self.x, self.y = x + self.behind * math.cos(yaw), y + self.behind * math.sin(yaw)
        self.yaw = yaw
        self.u = self.v = self.r = self.throttle = self.servo = 0.0

    def axle(self) -> Axle:
        x, y = self.x - self.behind * math.cos(self.yaw), self.y - self.behind * math.sin(self.yaw)
        return x, y, self.yaw, self.u

    def step(self, demand: tuple[float, float, float]) -> None:
        steering, throttle, brake = demand
        self.throttle += (throttle - self.throttle) * STEP_S / 0.084332
        self.servo += (steering - self.servo) * STEP_S / 0.128515
        u, v, r, ahead = self.u, self.v, self.r, self.wheelbase - self.behind

        servo = self.servo - 0.027004
        left = _gate(30 * servo)
        angle = left * 0.365762 * math.tanh(1.392930 * servo)
        angle += (1 - left) * 0.514788 * math.tanh(1.023043 * servo)
        cos, sin = math.cos(angle), math.sin(angle)

        opened = self.throttle - 0.163776
        motor = (25.358500 - 4.815327 * u) * opened * _gate(100 * opened)
        rolling = 1.265988 * math.tanh(7.666370 * u) + 0.739304 * u - 0.112315 * u * u
        scrub = 5.915865 * angle * math.tanh(30 * angle) - 0.118264
        scrub *= 0.779311 + 0.226190 * (u - 0.5)
        push = (motor - rolling - scrub * _gate(20 * (u - 0.3))) / self.mass

        slip_front = _slip(cos * u + sin * (v + ahead * r), cos * (v + ahead * r) - sin * u)
        slip_rear = _slip(u, v - self.behind * r)
        front = -self.grip * G * 0.840686 * math.sin(0.840737 * math.atan(8.598040 * slip_front))
        rear = -self.grip * G * 0.854674 * math.sin(0.959109 * math.atan(11.549282 * slip_rear))
        along = self.front_kg * (push * cos - front * sin) + self.rear_kg * push
        across_front, across_rear = self.front_kg * (push * sin + front * cos), self.rear_kg * rear

        self.u = max(0.0, u + (along / self.mass + r * v - 1.5 * brake) * STEP_S)
        self.v += ((across_front + across_rear) / self.mass - r * u) * STEP_S
        self.r += (across_front * ahead - across_rear * self.behind) / self.inertia * STEP_S
        self.x += (self.u * math.cos(self.yaw) - self.v * math.sin(self.yaw)) * STEP_S
        self.y += (self.u * math.sin(self.yaw) + self.v * math.cos(self.yaw)) * STEP_S
        self.yaw += self.r * STEP_S


class Gym:
    """f1tenth/f1tenth_gym's default car: a single-track model with load transfer.

    Its tyres are linear and never saturate. It takes (wheel angle, speed or None, brake current).
    The gym has no currents: 0.25 m/s² an ampere, and 0.5 m/s² of coasting, are ours.
    """

    link = "vesc"
    wheelbase, length, width, overhang = 0.3302, 0.58, 0.31, 0.11855
    marker = 0.17145, 0.0, 0.0
    behind, height, mass, inertia = 0.17145, 0.074, 3.74, 0.04712
    lock, most_m_s2 = 0.4189, 9.51

    def __init__(self) -> None:
        self.place(0.0, 0.0, 0.0)

    def place(self, x: float, y: float, yaw: float) -> None:
        self.x, self.y = x + self.behind * math.cos(yaw), y + self.behind * math.sin(yaw)
        self.yaw = yaw
        self.speed = self.angle = self.r = self.slip = 0.0

    def axle(self) -> Axle:
        x, y = self.x - self.behind * math.cos(self.yaw), self.y - self.behind * math.sin(self.yaw)
        return x, y, self.yaw, self.speed

    def tyres(self, slip_front: float, slip_rear: float) -> tuple[float, float]:
        """Side force for each newton of load."""
        return 1.0489 * 4.718 * slip_front, 1.0489 * 5.4562 * slip_rear

    def servo_rate(self, error: float) -> float:
        return within(error / STEP_S, 3.2)

    def step(self, demand: tuple[float, float | None, float]) -> None:
        angle, wanted, brake_a = demand
        speed, ahead = self.speed, self.wheelbase - self.behind
        if wanted is None:
            push = -within(speed / STEP_S, max(0.5, 0.25 * brake_a))
        elif speed < -0.001:  # The gym's speed controller is much softer going backward.
            push = (0.951 if wanted > speed else 3.804) * (wanted - speed)
        else:
            push = (4.755 if wanted > speed else 19.02) * (wanted - speed)
        push = min(within(push, self.most_m_s2), self.most_m_s2 * 7.319 / max(speed, 7.319))
        turned = within(self.angle + self.servo_rate(angle - self.angle) * STEP_S, self.lock)

        if speed < 0.5:
            course, r = self.yaw, speed * math.tan(self.angle) / self.wheelbase
            self.r = (speed + push * STEP_S) * math.tan(turned) / self.wheelbase
        else:
            course, r = self.yaw + self.slip, self.r
            slip_front = self.angle - self.slip - ahead * r / speed
            front, rear = self.tyres(slip_front, self.behind * r / speed - self.slip)
            front *= (G * self.behind - push * self.height) / self.wheelbase
            rear *= (G * ahead + push * self.height) / self.wheelbase
            self.r += self.mass * (front * ahead - rear * self.behind) / self.inertia * STEP_S
            self.slip += ((front + rear) / speed - r) * STEP_S
        self.x += speed * math.cos(course) * STEP_S
        self.y += speed * math.sin(course) * STEP_S
        self.yaw += r * STEP_S
        self.speed, self.angle = speed + push * STEP_S, turned


class Forza(Gym):
    """ForzaETH/race_stack's fit of a real racing car (NUC2), in the gym's equations.

    Its servo is slow, and its tyres give 6.2 m/s² at most.
    """

    wheelbase, length, width, overhang = 0.307, 0.55, 0.3, 0.11
    behind, height, mass, inertia, most_m_s2 = 0.145, 0.014, 3.54, 0.05797, 3.0
    grip = 1.0  # The floor's, as a share. It may be changed while the car drives.

    def tyres(self, slip_front: float, slip_rear: float) -> tuple[float, float]:
        return (
            self._magic_formula(slip_front, 4.7985, 2.1640, 0.6502, 0.3732),
            self._magic_formula(slip_rear, 20.0, 1.5, 0.6184, 0.0),
        )

    def _magic_formula(self, slip: float, b: float, c: float, d: float, e: float) -> float:
        """Pacejka's, with his letters."""
        bent = b * slip - e * (b * slip - math.atan(b * slip))
        return self.grip * d * math.sin(c * math.atan(bent))

    def servo_rate(self, error: float) -> float:
        return within(error / 0.1578, 3.2)


def _gate(value: float) -> float:
    return (1 + math.tanh(value)) / 2


def _slip(along: float, across: float) -> float:
    return math.atan2(across, along + math.exp(-3 * along**2))
