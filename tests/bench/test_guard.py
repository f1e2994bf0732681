"""The guard, against the simulator's truth. The benchmark ``guard_lines`` removes each of its lines in turn."""

import asyncio
import contextlib
import time
from unittest import mock

import pytest
from labd_drivers import Refused, Reset, Stalled

from labd.bench.connected import operate
from labd.bench.guard import Course
from labd.bench.instrument import InstrumentFault
from labd.bench.roles import read_channel
from labd.bench.turntable import Turntable
from labd.errors import OperatorRequired
from tests.support import WARM, bench_with, watching_simulations

HOT = {"kind": "temperature", "value": 95, "at_s": 10}
DROPOUT = {"kind": "disconnect", "instrument": "thermometer", "at_s": 10, "duration_s": 60}
STAGES = [
    {"driver": "esp300"},
    {"driver": "smc100"},
    {"driver": "zaber", "normal_deg": 95},
    {"driver": "apt", "model": "prm1z8", "normal_deg": 95},
]


def on_bench(work, faults=(), changes=None, **scenario):
    """Run ``work`` with a connected bench, its world and the guard's events. It does nothing to guard itself."""

    async def connected(bench):
        await bench.connect()
        events = []
        bench.guard.on_event = lambda kind, message: events.append((kind, message))
        return await asyncio.wait_for(work(bench, built[0].world, events), 20_000)

    with watching_simulations() as built:
        return operate(bench_with(changes), connected, {**WARM, "faults": list(faults), **scenario})


async def until(bench, at_s):
    await asyncio.sleep(at_s - bench.clock())


async def waiting_in_the_beam(bench):
    await bench.guard.set_beam(True)
    await asyncio.sleep(1000)


def test_a_sample_that_is_too_hot_is_shaded_and_ends_the_job_for_good():
    async def work(bench, world, events):
        with pytest.raises(OperatorRequired, match=r"°C, above max_temperature_c = 85"):
            await bench.guard.protect(lambda: waiting_in_the_beam(bench))
        assert bench.clock() < 17
        await until(bench, 40)
        await read_channel(bench.thermometer)  # it has cooled by now
        await bench.guard.set_beam(True)
        assert not world.shutter_open

    on_bench(work, [{**HOT, "duration_s": 10}])


def test_a_sample_that_is_too_hot_already_never_gets_the_beam_even_if_nobody_listens_for_events():
    async def work(bench):
        await bench.connect()
        await until(bench, 15)
        await read_channel(bench.thermometer)
        await bench.guard.set_beam(True)
        assert not built[0].world.shutter_open and bench.guard.shadings == 1

    with watching_simulations() as built:
        operate(bench_with(), work, {**WARM, "faults": [HOT]})


def test_a_job_that_takes_no_notice_still_loses_the_beam():
    async def work(bench, world, events):
        await bench.guard.set_beam(True)
        await until(bench, 9)
        assert world.shutter_open
        await until(bench, 18)
        assert not world.shutter_open

    on_bench(work, [HOT])


def test_a_shutter_that_somebody_else_opened_is_closed_and_a_job_without_the_beam_goes_on():
    async def work(bench, world, events):
        async def look():
            await bench.shutter.driver.set_open(True)
            await until(bench, 15)
            await read_channel(bench.thermometer)
            await until(bench, 18)

        await bench.guard.protect(look)
        assert not world.shutter_open

    on_bench(work, [HOT])


def test_a_measurement_on_a_bench_without_a_shutter_ends_too():
    async def work(bench, world, events):
        with pytest.raises(OperatorRequired):
            await bench.guard.protect(lambda: asyncio.sleep(100), is_measuring=True)

    on_bench(work, [HOT], {"shutter": None})


@pytest.mark.parametrize(
    ("kind", "shaded_s"), [("disconnect", 42), ("nan", 42), ("silent", 42), ("frozen", 55)]
)
def test_a_sample_of_unknown_temperature_is_shaded_until_it_is_known_again(kind, shaded_s):
    async def work(bench, world, events):
        await bench.guard.set_beam(True)
        await until(bench, 35)
        assert world.shutter_open
        await until(bench, shaded_s)
        assert not world.shutter_open and bench.guard.shadings == 1
        await bench.guard.set_beam(True)
        assert not world.shutter_open
        await until(bench, 85)
        assert world.shutter_open and [kind for kind, _ in events] == ["shaded"]
        assert "unknown for more than 30 s" in events[0][1]

    on_bench(work, [{**DROPOUT, "kind": kind}], {"thermometer": {"frozen_after_s": 9}})


def test_a_shutter_that_does_not_answer_is_closed_as_soon_as_it_does():
    async def work(bench, world, events):
        await bench.guard.set_beam(True)
        await until(bench, 58)
        assert not world.shutter_open

    on_bench(work, [DROPOUT, {"kind": "disconnect", "instrument": "shutter", "at_s": 30, "duration_s": 25}])


def test_the_thermometer_is_left_alone_while_the_sample_is_not_lit_or_the_job_reads_it():
    async def work(bench, world, events):
        with mock.patch.object(
            bench.thermometer.driver, "read_temperature", side_effect=range(20, 40)
        ) as read:
            await bench.guard.protect(lambda: bench.guard.set_beam(True), is_measuring=True)
            await until(bench, 100)
            assert read.call_count == 0
            await bench.guard.set_beam(False)
            assert not world.shutter_open
            await bench.guard.set_beam(True)
            assert world.shutter_open
            for _ in range(10):
                await read_channel(bench.thermometer)
                await asyncio.sleep(1)
        assert read.call_count == 10 and world.shutter_open

    on_bench(work)


def test_a_waived_thermometer_keeps_no_beam_back():
    async def work(bench, world, events):
        await bench.guard.set_beam(True)
        await until(bench, 100)
        assert world.shutter_open and bench.guard.objection is None

    on_bench(work, changes={"thermometer": None, "waive_thermometer": True})


def test_a_job_keeps_its_own_error_and_has_cleaned_up_when_it_is_stopped():
    async def work(bench, world, events):
        with pytest.raises(ValueError, match="its own"):
            await bench.guard.protect(mock.AsyncMock(side_effect=ValueError("its own")))

        async def job():
            try:
                await asyncio.sleep(100)
            finally:
                await asyncio.sleep(1)
                events.append("cleaned up")

        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(bench.guard.protect(job), 5)
        assert events == ["cleaned up"] and bench.clock() < 20

    on_bench(work)


async def stopped_at_deg(bench, mechanism, move, message):
    """The job's own polling is too slow to be of any help."""
    with (
        mock.patch("labd.bench.turntable.FAR_POLL_S", 100),
        pytest.raises(InstrumentFault, match=message) as raised,
    ):
        await move
    await asyncio.sleep(40)
    assert not mechanism.is_moving(bench.clock())
    return mechanism.reading_deg(bench.clock()), raised.value


@pytest.mark.parametrize("role", ["stage", "azimuth_stage"])
@pytest.mark.parametrize("stage", STAGES, ids=lambda table: table["driver"])
def test_a_stage_that_turns_the_wrong_way_is_stopped_within_a_few_degrees(role, stage):
    async def work(bench, world, events):
        turntable = Turntable(bench.instruments[role])
        await turntable.home()
        await turntable.go_to(90)
        await until(bench, 100)
        at_deg, fault = await stopped_at_deg(bench, world.mechanism(role), turntable.go_to(-80), "ran away")
        assert 90 < at_deg - stage.get("normal_deg", 0) < 95 and fault.needs_operator

    on_bench(work, [{"kind": "runaway", "instrument": role, "at_s": 100}], {role: stage})


def test_a_stage_that_runs_past_its_target_is_stopped():
    async def work(bench, world, events):
        turntable, start_move = Turntable(bench.stage), bench.stage.driver.start_move
        await turntable.home()
        with mock.patch.object(bench.stage.driver, "start_move", lambda angle_deg: start_move(160)):
            at_deg, _ = await stopped_at_deg(bench, world.stage, turntable.go_to(60), "target of 59°")
        assert 60 < at_deg < 68  # it needs 5° to brake

    on_bench(work)


def test_a_stage_that_passes_its_target_between_two_looks_is_off_course_at_the_second():
    course = Course(mock.Mock(start_deg=0, target_deg=60), (-190, 190))
    course.check(50)
    with pytest.raises(Stalled, match="near 63°"):
        course.check(63)


@pytest.mark.parametrize("stage", STAGES, ids=lambda table: table["driver"])
def test_a_stage_that_leaves_its_travel_while_homing_is_stopped(stage):
    async def work(bench, world, events):
        await until(bench, 10)
        turntable = Turntable(bench.stage)
        at_deg, _ = await stopped_at_deg(bench, world.stage, turntable.home(), "while it was homing")
        assert 0 < at_deg - turntable.travel.limits_deg[1] < 8

    on_bench(work, [{"kind": "runaway", "instrument": "stage", "at_s": 10}], {"stage": stage})


def test_a_stage_that_stops_answering_in_a_move_is_stopped():
    async def work(bench, world, events):
        turntable = Turntable(bench.stage)
        await turntable.home()
        await until(bench, 10)
        at_deg, fault = await stopped_at_deg(bench, world.stage, turntable.go_to(90), "answered")
        assert at_deg < 25 and fault.is_transient

    on_bench(work, [{"kind": "garbage", "instrument": "stage", "at_s": 11, "duration_s": 1}])


@pytest.mark.parametrize("refusal", [Reset("not homed"), Refused("busy")])
def test_a_controller_that_does_not_tell_its_position_on_the_way_is_no_fault(refusal):
    async def work(bench, world, events):
        with mock.patch.object(bench.stage.driver, "read_position", side_effect=refusal) as read:
            await Turntable(bench.stage).home()
            asked = read.call_count
            await asyncio.sleep(10)
        assert 3 < asked == read.call_count < 40

    on_bench(work)


def test_a_move_that_is_too_short_to_go_astray_costs_no_question():
    async def work(bench, world, events):
        with mock.patch.object(bench.stage.driver, "read_position") as read:
            bench.stage.begin_move(0, 0.1)
            await asyncio.sleep(0.2)
            bench.stage.move = None
            await asyncio.sleep(1)
        read.assert_not_called()

    on_bench(work)


@pytest.mark.parametrize("system", ["windows", "linux", "paused virtual machine"])
def test_sleep_is_one_gap_and_is_part_of_the_bench_time(system):
    wall, boot, slept_s = time.time, getattr(time, "clock_gettime", None), [0]
    if system == "linux" and not hasattr(time, "CLOCK_BOOTTIME"):
        pytest.skip("this system has no boot time")

    async def work(bench, world, events):
        await until(bench, 10)
        slept_s[0] = 7200 * (system != "windows")
        await asyncio.sleep(10)
        assert bench.clock() == pytest.approx(7215, abs=6) and bench.clock.seen_s() == pytest.approx(
            15, abs=6
        )
        assert [kind for kind, _ in events] == ["gap"] and "2:00:0" in events[0][1]

    with (
        mock.patch("time.time", lambda: wall() + slept_s[0] * (system != "linux")),
        mock.patch(
            "time.clock_gettime", lambda which: boot(which) + slept_s[0] * (system == "linux"), create=True
        ),
    ):
        on_bench(work, [{"kind": "sleep", "at_s": 12, "duration_s": 7200}] * (system == "windows"))


def test_a_clock_that_is_set_back_and_forward_again_is_no_gap():
    wall, shift_s = time.time, [0]

    async def work(bench, world, events):
        for shift_s[0] in (-3600, 0):
            await asyncio.sleep(5)
        assert bench.clock() < 20 and events == []

    with mock.patch("time.time", lambda: wall() + shift_s[0]):
        on_bench(work)


LED = {"driver": "scpi_supply"}


@pytest.mark.parametrize("is_by_hand", [False, True])
@pytest.mark.parametrize("lamp", [LED, LED | {"off_in_safe_state": False}])
def test_without_a_shutter_a_sample_that_is_too_hot_has_its_lamp_put_out(lamp, is_by_hand):
    async def in_the_light(bench):
        await bench.lamp.look()
        await bench.let_light_in()
        await asyncio.sleep(1000)

    async def work(bench, world, events):
        with pytest.raises(OperatorRequired):
            await bench.guard.protect(lambda: in_the_light(bench), is_measuring=True)
        assert not world.is_lamp_on and 10 < world.switchings[-1].at_s < 17

    on_bench(work, [HOT], {"lamp": lamp, "shutter": None}, lamp={"switched_on_by_hand": is_by_hand})


@pytest.mark.parametrize("is_by_hand", [False, True])
def test_between_jobs_the_heat_puts_out_only_a_lamp_that_labd_has_lit(is_by_hand):
    async def work(bench, world, events):
        await bench.lamp.light()
        await until(bench, 15)
        await read_channel(bench.thermometer)
        await until(bench, 20)
        assert world.is_lamp_on == is_by_hand

    changes = {"lamp": LED | {"off_in_safe_state": False}, "shutter": None}
    on_bench(work, [HOT], changes, lamp={"switched_on_by_hand": is_by_hand})


def test_a_lamp_that_does_the_shutters_work_is_off_while_the_temperature_is_unknown():
    async def work(bench, world, events):
        await bench.guard.set_beam(True)
        await until(bench, 50)
        assert not world.is_lamp_on and events[0][1].startswith("the lamp is off")
        await until(bench, 80)
        assert world.is_lamp_on

    on_bench(work, [DROPOUT], {"lamp": LED, "shutter": None})


def test_the_heat_puts_out_a_lamp_whose_link_was_lost_for_a_while():
    async def work(bench, world, events):
        await bench.lamp.light()
        await until(bench, 6)
        with pytest.raises(InstrumentFault):
            await bench.lamp.look()
        await until(bench, 15)
        await read_channel(bench.thermometer)
        await until(bench, 20)
        assert not world.is_lamp_on

    lost = {"kind": "disconnect", "instrument": "lamp", "at_s": 5, "duration_s": 5}
    on_bench(work, [HOT, lost], {"lamp": LED | {"off_in_safe_state": False}, "shutter": None})
