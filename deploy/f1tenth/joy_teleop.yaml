# For f1tenth_system's joystick, with mux.yaml beside this file. If you have a file of your own,
# keep it, and change only `autorepeat_rate`, and `topic_name` under `default`.
joy:
  # Three messages within the time-out that mux.yaml gives the joystick.
  ros__parameters: {deadzone: 0.01, autorepeat_rate: 100.0, coalesce_interval: 0.01}

joy_teleop:
  ros__parameters:
    # With no button held: speed 0 and straight wheels, on a topic that DualGuard outranks.
    default:
      type: topic
      interface_type: ackermann_msgs/msg/AckermannDriveStamped
      topic_name: teleop_idle
      axis_mappings:
        drive-speed: {axis: 1, scale: 0.0, offset: 0.0}
        drive-steering_angle: {axis: 2, scale: 0.0, offset: 0.0}
    # LB: the sticks drive. On some joysticks, the right stick is axis 3.
    human_control:
      type: topic
      interface_type: ackermann_msgs/msg/AckermannDriveStamped
      topic_name: teleop
      deadman_buttons: [4]
      axis_mappings:
        drive-speed: {axis: 1, scale: 5.0, offset: 0.0}
        drive-steering_angle: {axis: 2, scale: 0.34, offset: 0.0}
    # RB: the joystick sends the mux nothing.
    autonomous_control:
      type: topic
      interface_type: std_msgs/msg/Int8
      topic_name: /dev/null
      deadman_buttons: [5]
      message_value:
        data: {value: 0}
