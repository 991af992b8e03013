# For f1tenth_system's mux, with joy_teleop.yaml beside this file. docs/guides/f1tenth.md says how to use
# them. The highest priority that has spoken within its time-out has the car.
ackermann_mux:
  ros__parameters:
    topics:
      # Driving by hand, with LB held, overrides everything. When LB is released, its last speed
      # holds until this time-out, which is therefore short.
      joystick: {topic: teleop, timeout: 0.03, priority: 100}
      # DualGuard watches RB itself, and steers while it stops the car.
      dualguard: {topic: dualguard/drive, timeout: 0.2, priority: 50}
      # With no button held, the joystick still stops every other driver.
      idle: {topic: teleop_idle, timeout: 0.2, priority: 20}
      # Nor do they get through when a message of the joystick's is late.
      late_joystick: {topic: teleop, timeout: 0.2, priority: 15}
      navigation: {topic: drive, timeout: 0.2, priority: 10}
