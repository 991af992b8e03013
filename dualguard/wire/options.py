"""The default endpoints and the network flags. Importing this loads neither zmq nor numpy."""

from pathlib import Path
from typing import Annotated

import typer

POSE_ENDPOINT = "tcp://127.0.0.1:5556"
TELEMETRY_ENDPOINT = "tcp://127.0.0.1:5557"
COMMAND_ENDPOINT = "tcp://127.0.0.1:5558"
STATE_ENDPOINT = "tcp://127.0.0.1:5559"

# Where f1tenth/vesc publishes the gyro, the motor's ERPM, and the speed that it works out of that.
GYRO_TOPIC, VESC_TOPIC, ODOMETRY_TOPIC = "/sensors/imu/raw", "/sensors/core", "/odom"

KeysOption = Annotated[
    Path | None,
    typer.Option(
        "--keys",
        metavar="FILE",
        help="Key file from `offboard keys`. Needed between machines, and then at both ends.",
    ),
]
InsecureFlag = Annotated[
    bool,
    typer.Option("--insecure", help="Use the network without keys: anyone on it can join in."),
]
