"""A car of our own making in MuJoCo: a sprung body on four wheels that can spin, lock and lift.

No bicycle model is involved. Sizes and masses are those of the MuSHR car
(prl-mushr/mushr_mujoco_ros). The springs, the servo and the motor are ours, in the range of hobby
parts. It takes the gym car's demands.
"""

import math

import mujoco
import numpy as np

from judge.car import STEP_S, Axle, within

RADIUS_M, HALF_TRACK_M = 0.05, 0.115


class Rigid:
    link = "vesc"
    wheelbase, length, width, overhang = 0.2965, 0.44, 0.28, 0.07
    marker = 0.12, 0.0, 0.0
    mass, behind, height = 3.6, 0.15, 0.085  # Of the sprung body; `behind` is from the rear axle.
    friction = 0.9
    rear_drive = False  # Otherwise a shaft joins the axles. Each has an open differential.
    lock, play, servo_rad_s, servo_s = 0.38, 0.01, 4.0, 0.03
    most_newtons = 30.0  # The motor's current limit, at the tyres.
    grip = 1.0  # The floor's, as a share. It may be changed while the car drives.

    def __init__(self, **figures: float) -> None:
        vars(self).update(figures)
        self.model = mujoco.MjModel.from_xml_string(self._xml())
        self.data = mujoco.MjData(self.model)
        self.spins = [self.model.joint(f"spin{n}").dofadr[0] for n in range(4)]
        # MuJoCo takes longer to hand out a view than to step the car, so these are kept.
        self._pose, self._rates, self._ctrl = self.data.qpos[:7], self.data.qvel, self.data.ctrl
        self._friction = math.nan
        self.place(0.0, 0.0, 0.0)

    def place(self, x: float, y: float, yaw: float) -> None:
        mujoco.mj_resetData(self.model, self.data)
        self.data.qpos[:7] = x, y, RADIUS_M, math.cos(yaw / 2), 0, 0, math.sin(yaw / 2)
        self.servo = self.angle = self.integral = self.newtons = 0.0
        self.wheels_m_s, self.upright = 0.0, True  # Until it has once leaned by 37°.
        mujoco.mj_step(self.model, self.data, 250)
        self._read(yaw)

    def axle(self) -> Axle:
        return self._axle

    def step(self, demand: tuple[float, float | None, float]) -> None:
        angle, wanted, brake_a = demand
        wheels_m_s = self._wheels()
        if wanted is None:
            newtons, self.integral = -(0.9 * brake_a + 1.5) * math.tanh(wheels_m_s / 0.1), 0.0
        else:
            self.integral = within(self.integral + 20 * (wanted - wheels_m_s) * STEP_S, 5.0)
            newtons = 25 * (wanted - wheels_m_s) + self.integral
        self._move(angle, within(newtons, self.most_newtons))

    def _wheels(self) -> float:
        left, right = self.spins[2:]
        self.wheels_m_s = RADIUS_M * (self._rates.item(left) + self._rates.item(right)) / 2
        return self.wheels_m_s

    def _move(self, angle: float, newtons: float) -> None:
        if self._friction != self.friction * self.grip:
            self.model.geom_friction[:, 0] = self._friction = self.friction * self.grip
        self.newtons += (newtons - self.newtons) * STEP_S / 0.01
        servo_rad_s = (within(angle, self.lock) - self.servo) / self.servo_s
        self.servo += within(servo_rad_s, self.servo_rad_s) * STEP_S
        self.angle = self.servo + within(self.angle - self.servo, self.play)
        bend = math.tan(self.angle) / self.wheelbase
        left = math.atan(self.wheelbase * bend / (1 - HALF_TRACK_M * bend))
        right = math.atan(self.wheelbase * bend / (1 + HALF_TRACK_M * bend))
        torque = self.newtons * RADIUS_M
        front, rear = (0.0, torque / 2) if self.rear_drive else (torque / 4, torque / 4)
        self._ctrl[:] = left, right, front, front, rear, rear
        mujoco.mj_step(self.model, self.data)
        self._read(self._axle[2])

    def _read(self, last_yaw: float) -> None:
        x, y, _, w, i, j, k = self._pose.tolist()
        yaw = math.atan2(2 * (w * k + i * j), 1 - 2 * (j * j + k * k))
        self.upright &= 1 - 2 * (i * i + j * j) > 0.8
        yaw = last_yaw + math.remainder(yaw - last_yaw, math.tau)
        east, north = self._rates.item(0), self._rates.item(1)
        along = east * math.cos(yaw) + north * math.sin(yaw)
        self._axle: Axle = x, y, yaw, math.copysign(math.hypot(east, north), along)

    def _xml(self) -> str:
        corners = [
            (ahead, side)
            for ahead in (self.wheelbase, 0.0)
            for side in (HALF_TRACK_M, -HALF_TRACK_M)
        ]
        wheels = "".join(
            f"""
            <body pos="{ahead} {side} 0">
              <inertial pos="0 0 0" mass="0.03" diaginertia="2e-5 2e-5 2e-5"/>
              <joint type="slide" axis="0 0 1" stiffness="900" springref="-0.01"
                     damping="22" range="-0.012 0.02"/>
              {f'<joint name="steer{n}" axis="0 0 1" armature="0.002"/>' if ahead else ""}
              <body>
                <joint name="spin{n}" axis="0 1 0" armature="0.0003"
                       damping="0.0002" frictionloss="0.008"/>
                <geom type="sphere" size="{RADIUS_M}" mass="0.1"/>
              </body>
            </body>"""
            for n, (ahead, side) in enumerate(corners)
        )
        return f"""
        <mujoco>
          <compiler angle="radian"/>
          <option timestep="{STEP_S}" integrator="implicitfast" cone="elliptic"/>
          <default><geom contype="1" conaffinity="0" friction="{self.friction}"/></default>
          <worldbody>
            <geom type="plane" size="0 0 1" conaffinity="1"/>
            <body><freejoint/>
              <geom type="box" size="0.19 0.09 0.045" mass="{self.mass}"
                    pos="{self.behind} 0 {self.height - RADIUS_M + 0.002}"/>{wheels}
            </body>
          </worldbody>
          <tendon><fixed name="shaft">
            {"".join(f'<joint joint="spin{n}" coef="{1 if n < 2 else -1}"/>' for n in range(4))}
          </fixed></tendon>
          <equality><tendon tendon1="shaft" active="{str(not self.rear_drive).lower()}"/></equality>
          <actuator>
            {"".join(f'<position joint="steer{n}" kp="30" kv="0.4"/>' for n in range(2))}
            {"".join(f'<motor joint="spin{n}"/>' for n in range(4))}
          </actuator>
        </mujoco>"""


def drawn(seed: int) -> Rigid:
    """A lab's car, on a floor from concrete to carpet. One in four has rear drive."""
    between = np.random.default_rng(seed).uniform
    return Rigid(
        friction=between(0.5, 1.3),
        rear_drive=seed % 4 == 3,
        mass=between(2.8, 4.4),
        behind=between(0.12, 0.17),
        height=between(0.07, 0.11),
        play=between(0, 0.025),
        servo_rad_s=between(2.5, 7),
        servo_s=between(0.02, 0.08),
        most_newtons=between(20, 45),
    )
