"""f1tenth_system's joystick and mux, as their files configure them. ROS's Python runs this too."""

import math
from pathlib import Path

import yaml

SHIPPED = Path(__file__).parents[3] / "deploy" / "f1tenth"
LB, RB = 4, 5


class Stack:
    def __init__(self, shipped):
        commands = _parameters("joy_teleop.yaml", "joy_teleop")
        self._rows = list(_parameters("mux.yaml", "ackermann_mux")["topics"].values())
        self.joystick_period_s = 1 / _parameters("joy_teleop.yaml", "joy")["autorepeat_rate"]
        self._topics = {
            tuple(c.get("deadman_buttons", ())): "/" + c["topic_name"].lstrip("/")
            for c in commands.values()
        }
        if not shipped:
            self._topics[()] = "/teleop"
            self.joystick_period_s = 0.05
            self._rows = [
                {"topic": "teleop", "priority": 100, "timeout": 0.2},
                {"topic": "drive", "priority": 10, "timeout": 0.2},
            ]
        self.inputs = {f"/{row['topic']}" for row in self._rows}
        self._heard_s = dict.fromkeys(self.inputs, -math.inf)

    @property
    def joystick_topics(self):
        return self.inputs.intersection(self._topics.values())

    def joystick_topic(self, *buttons):
        """Where the joystick sends the mux a speed and a steering angle of 0, if anywhere."""
        return topic if (topic := self._topics[buttons]) in self.inputs else None

    def passes(self, now_s, topic):
        if topic not in self.inputs:
            return False
        self._heard_s[topic] = now_s
        live = [
            row for row in self._rows if now_s - self._heard_s[f"/{row['topic']}"] < row["timeout"]
        ]
        return topic[1:] == max(live, key=lambda row: row["priority"])["topic"]


def _parameters(name, node):
    return yaml.safe_load((SHIPPED / name).read_text())[node]["ros__parameters"]
