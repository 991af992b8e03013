"""f1tenth_system's joystick and mux, as their files configure them. ROS's Python runs this too."""

import math
from pathlib import Path

import yaml

SHIPPED = Path(__file__).parents[3] / "deploy" / "f1tenth"
LB, RB = 4, 5


class Stack:
    def __init__(self, shipped):
        commands = _parameters("joy_teleop.yaml", "joy_teleop")
        self.inputs = {
            f"/{row['topic']}": row
            for row in _parameters("mux.yaml", "ackermann_mux")["topics"].values()
        }
        self._topics = {
            tuple(c.get("deadman_buttons", ())): "/" + c["topic_name"].lstrip("/")
            for c in commands.values()
        }
        if not shipped:
            self._topics[()] = "/teleop"
            self.inputs = {
                "/teleop": {"priority": 100, "timeout": 0.2},
                "/drive": {"priority": 10, "timeout": 0.2},
            }
        self._heard_s = dict.fromkeys(self.inputs, -math.inf)

    @property
    def joystick_topics(self):
        return self.inputs.keys() & self._topics.values()

    def joystick_topic(self, *buttons):
        """Where the joystick sends the mux a speed and a steering angle of 0, if anywhere."""
        return topic if (topic := self._topics[buttons]) in self.inputs else None

    def passes(self, now_s, topic):
        if topic not in self.inputs:
            return False
        self._heard_s[topic] = now_s
        live = [
            row for name, row in self.inputs.items() if now_s - self._heard_s[name] < row["timeout"]
        ]
        return self.inputs[topic]["priority"] == max(row["priority"] for row in live)


def _parameters(name, node):
    return yaml.safe_load((SHIPPED / name).read_text())[node]["ros__parameters"]
