"""The `onboard` command."""

from dualguard.terminal import console
from onboard.commands import calibrate, campaign, check, flash, replay, ros, shakedown, start

app = console.new_app(
    """DualGuard on the car: the 50 Hz loop, its simulator and its replay.

    \b
    Example:
      onboard start --sim
    """
)
app.callback()(console.offer_version)
app.command("start", short_help="Drive laps, on a real or a simulated car.")(start.command)
app.command("check", short_help="Check all that a run needs, without arming.")(check.command)
app.command("calibrate", short_help="Drive and record the calibration routine.")(calibrate.command)
app.command("shakedown", short_help="Test a car file on the car itself.")(shakedown.command)
app.command("flash", short_help="Write the firmware to an Arduino.")(flash.command)
app.command("replay", short_help="Replay a run, and compare its commands.")(replay.command)
app.command("campaign", short_help="Drive many simulated laps, or inject faults.")(campaign.command)
app.add_typer(
    ros.command, name="ros", short_help="Start, check, calibrate or shake down through ROS 2."
)
