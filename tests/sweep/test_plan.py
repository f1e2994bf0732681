from labd.protocol.definition import load_protocol
from labd.sweep.plan import make_plan, steps_left


def plan(has_shutter=True, **settings):
    config = load_protocol("iam-001", settings).config
    return make_plan(config.test_settings, config.sweep, has_shutter=has_shutter)


def test_the_default_plan():
    side = [10, 20, 30, 40, 50, 60, 65, 70, 75, 80, 85, 90]
    assert [step.target_deg for step in plan()] == [0, 0, *(-angle for angle in reversed(side)), 0, *side, 0]
    assert [step.kind for step in plan() if step.target_deg == 0] == ["dark", *["reference"] * 3]


def test_one_side_with_frequent_references_and_no_shutter():
    steps = plan(False, sides="positive", angles_deg=[60, 20, 40], reference_every=2)
    assert [step.target_deg for step in steps] == [0, 20, 40, 0, 60, 0]


def test_an_overlap_follows_the_new_reference_unless_no_angle_is_left():
    steps = plan()
    assert steps_left(steps, range(5), -80, has_shutter=True)[2:] == [(None, "point", -80), *steps[5:]]
    assert steps_left(steps, range(27), 80, has_shutter=True) == [(None, "dark", 0), steps[27]]


def test_after_a_gap_the_rest_gets_a_dark_reading_and_a_reference_of_its_own():
    steps = plan()
    assert steps_left(steps, set(), None, has_shutter=True) == steps
    assert steps_left(steps, range(5), None, has_shutter=True) == [
        (None, "dark", 0),
        (None, "reference", 0),
        *steps[5:],
    ]
    assert steps_left(steps, range(27), None, has_shutter=True) == [(None, "dark", 0), steps[27]]
    assert steps_left(steps, set(), None, has_shutter=False) == steps[1:]
