"""Other bodies' bad poses, with the whole loop in lockstep."""

from msgspec.structs import replace

from tests.scenes import calm_rig, drive_laps, lab


def test_a_bad_rival_or_obstacle_is_named_once_and_the_car_drives_on():
    rig = calm_rig(lab())
    collect, extra = rig.collect, b',"cars":{"red":[NaN,1,2]},"obstacles":{"bin":[1]}}'

    def spoilt():
        inputs = collect()
        poses = (replace(each, frame=each.frame[:-1] + extra) for each in inputs.poses)
        return replace(inputs, poses=tuple(poses))

    rig.collect = spoilt
    result, seen = drive_laps(lab(), rig=rig, samples=32)
    assert (result.summary.laps, result.failed) == (1, False)
    warnings = [event for now in seen for event in now.events if "bad pose" in event]
    assert [each.split()[1] for each in warnings] == ["'bin'", "'red'"]
