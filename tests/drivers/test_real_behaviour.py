"""What the makers' manuals and users' logs say that the instruments do, and how the drivers meet it."""

import asyncio
import math

import pytest
from labd_drivers import Refused, Reset, Stalled, Tripped
from labd_drivers.errors import NoReply

from labd.bench.connected import make_safe, operate
from labd.bench.roles import connect as connect_instrument
from tests.drivers.benches import BY_NAME, Case, bench_of, connect, run_virtually
from tests.support import SHORT, WARM, bench_with, simulate, watching_simulations


def use(name, action, keys=None, **scenario):
    """Runs ``action(driver, simulated instrument)`` on that one instrument."""
    case = BY_NAME[name] if isinstance(name, str) else name
    bench = bench_of(case, **scenario)

    async def connected():
        return await action(await connect(case, bench, **keys or {}), bench.wires["sim"].instruments[0])

    return run_virtually(connected())


async def until(at_s):
    await asyncio.sleep(at_s - asyncio.get_running_loop().time())


async def wait(stage):
    for _ in range(1200):
        if not await stage.is_moving():
            return
        await asyncio.sleep(0.05)
    pytest.fail("it never comes to rest")


async def home(stage):
    await stage.start_home()
    await wait(stage)


async def home_and_move(stage, twin):
    """Returns the true angle when the stage reads 30°."""
    await home(stage)
    await stage.start_move(30)
    await wait(stage)
    assert await stage.read_angle() == pytest.approx(30, abs=0.01)
    return twin.world.stage.true_deg(twin.now_s)


async def nothing(driver, twin):
    return driver


def jam(at_s):
    return [{"kind": "stall", "instrument": "stage", "at_s": at_s}]


# The steps are those of the 2400's manual, pages 18-79 to 18-81, and of the 2461's.
@pytest.mark.parametrize(
    ("driver", "model", "limit_v", "protection_v"),
    [
        ("keithley2400", "2400", 2, 20),
        ("keithley2400", "2400", 20, 40),
        ("keithley2400", "2401", 2, 20),
        ("keithley2400", "2420", 7, 12),
        ("keithley2400", "2425", 2, 10),
        ("keithley2400", "2440", 2, 4),
        ("keithley2400", "2440", 40, 42),
        ("keithley2450", "2450", 2, 5),
        ("keithley2450", "2461", 1, 2),
    ],
)
def test_an_open_sense_lead_meets_the_lowest_protection_and_is_flagged(driver, model, limit_v, protection_v):
    async def read(meter, twin):
        await meter.output_on()
        return await meter.read_point(0.0), twin.world.highest_voltage_v

    case = Case("source_meter", driver, {"current_limit_a": 0.5, "voltage_limit_v": limit_v}, model)
    high_resistance = {"isc_a": 1e-3, "series_resistance": 1}  # so that it stays below the current limit
    point, highest_v = use(case, read, faults=[{"kind": "open_sense"}], sample=high_resistance)
    assert point.limited and point.current_a < 0
    assert highest_v == protection_v


def test_a_shunt_refuses_a_sweep():
    shunt = Case("source_meter", "shunt", {"resistance_ohm": 0.05, "current_limit_a": 0.5, "meter": "34461a"})
    with pytest.raises(Refused, match="Isc only"):
        use(shunt, lambda meter, twin: meter.sweep(0, 0.6, 10))


@pytest.mark.parametrize("name", ["keithley2450-2450", "keithley2600-2651A"])
def test_a_stepped_sweep_ends_at_once_when_a_sense_lead_comes_off(name):
    async def sweep(meter, twin):
        await meter.output_on()
        await until(9)
        with pytest.raises(Tripped, match="sense leads"):
            await meter.sweep(0.3, 0.6, 50)
        assert await meter.is_output_off()
        return twin.world.overdriven_s

    assert 0 < use(f"source_meter-{name}", sweep, faults=[{"kind": "open_sense", "at_s": 10}]) < 0.2


@pytest.mark.parametrize("model", ["2601B", "2636B", "2651A"])
def test_a_2600_keeps_its_limit_while_the_sample_drives_it(model):
    async def read(meter, twin):
        await meter.output_on()
        return await meter.read_point(0.0)

    case = Case("source_meter", "keithley2600", {"current_limit_a": 0.05, "voltage_limit_v": 1}, model)
    assert use(case, read).current_a == pytest.approx(0.05, rel=0.005)


def test_a_2400_goes_on_after_the_answer_to_a_break():
    async def off_and_on(meter, twin):
        await meter.output_off()
        await asyncio.sleep(1)
        await meter.output_on()
        return await meter.read_point(0.0)

    assert use("source_meter-keithley2400-2400", off_and_on).current_a > 0.1


@pytest.mark.parametrize(
    "fault", [{"kind": "nan", "instrument": "pyranometer"}, {"kind": "irradiance", "value": 9000}]
)
def test_a_kipp_flag_costs_one_value(fault):
    async def read(sensor, twin):
        values = []
        for at_s in (10, 22, 60, 61):
            await until(at_s)
            values.append(await sensor.read_irradiance())
        return values

    values = use("pyranometer-kipp_smp", read, faults=[fault | {"at_s": 20, "duration_s": 5}])
    assert math.isnan(values[1])
    assert values[3] == pytest.approx(1001, abs=2)


def test_a_kipp_flag_from_before_the_connection_costs_nothing():
    async def read(sensor, twin):
        await until(30)
        await sensor.set_up()
        return await sensor.read_irradiance()

    passed = {"kind": "nan", "instrument": "pyranometer", "at_s": 20, "duration_s": 1}
    assert use("pyranometer-kipp_smp", read, faults=[passed]) == pytest.approx(1001, abs=2)


@pytest.mark.parametrize("name", ["kipp_smp", "hukseflux", "eko_ms80s", "imt", "modbus"])
@pytest.mark.parametrize(("echo", "stray"), [(True, False), (False, True), (True, True)])
def test_a_modbus_frame_is_found_among_an_echo_and_stray_bytes(name, echo, stray):
    async def read(sensor, twin):
        return [await sensor.read_irradiance() for _ in range(2)]

    values = use(f"pyranometer-{name}", read, quirks={"rs485_echo": echo, "rs485_stray_byte": stray})
    assert values == pytest.approx([1001, 1001], abs=2.5)


def test_an_echo_alone_is_no_reply():
    with pytest.raises(NoReply, match="echo"):
        use("pyranometer-imt", nothing, {"unit": 9}, quirks={"rs485_echo": True})


def test_an_arroyo_gets_its_panel_back():
    async def work(bench):
        await connect_instrument(bench.thermometer)
        twin = built[0].wires["sim:thermometer"].instruments[0]
        assert twin.is_panel_locked
        assert await make_safe(bench.identified, lambda: 0) == []
        assert not twin.is_panel_locked

    with watching_simulations() as built:
        operate(bench_with({"thermometer": {"driver": "arroyo"}}), work)


def test_a_thorlabs_stage_that_jams_while_homing_is_driven_into_the_obstacle_once():
    table = BY_NAME["stage-apt-prm1z8"].table
    result = simulate({**WARM, "faults": jam(0)}, SHORT, {"stage": table})
    assert result.run["status"] == "failed" and "stalled" in result.run["reason"]
    assert result.simulation.wires["sim:stage"].instruments[0].searches == 1
    assert result.is_safe


def test_a_thorlabs_move_that_ends_with_the_motor_disabled_is_a_stall():
    async def move(stage, twin):
        await home(stage)
        await until(59)
        await stage.start_move(90)
        with pytest.raises(Stalled, match="disabled its motor"):
            await wait(stage)
        assert not await stage.is_moving()

    use("stage-apt-prm1z8", move, faults=jam(60))


def test_a_thorlabs_power_cycle_while_homing_is_no_stall():
    async def interrupted(stage, twin):
        await until(9)
        await stage.start_home()
        await until(15)
        await stage.is_moving()

    with pytest.raises(Reset):
        use(
            "stage-apt-prm1z8",
            interrupted,
            faults=[{"kind": "power_cycle", "instrument": "stage", "at_s": 10}],
        )


@pytest.mark.parametrize("model", ["k10cr1", "prm1z8", "hdr50"])
@pytest.mark.parametrize("quirks", [{}, {"kinesis_has_run": True}, {"jog_bits_stuck": True}])
def test_a_thorlabs_zero_is_the_same_whatever_state_the_controller_is_in(model, quirks):
    true_deg = use(f"stage-apt-{model}", home_and_move, {"acceleration_deg_s2": 100}, quirks=quirks)
    assert true_deg == pytest.approx(30 - 95 + 0.3, abs=0.02)


@pytest.mark.parametrize(
    ("kinesis_has_run", "words"), [(False, "has moved by +4°"), (True, "may have moved")]
)
def test_a_bench_file_without_a_home_offset_is_told_about_its_zero(kinesis_has_run, words):
    quirks = {"kinesis_has_run": kinesis_has_run}
    (warning,) = use("stage-apt-k10cr1", nothing, {"home_offset_deg": None}, quirks=quirks).warnings
    assert words in warning and "set home_offset_deg = 0" in warning


def test_a_bench_that_was_aligned_without_kinesis_can_keep_its_zero():
    case = Case("stage", "apt", {"model": "k10cr1", "normal_deg": 95, "home_offset_deg": 0})
    assert use(case, home_and_move, quirks={"kinesis_has_run": True}) == pytest.approx(-64.7, abs=0.02)
    assert use(case, nothing).warnings == []


@pytest.mark.parametrize("name", ["stage-apt-prm1z8", "stage-smc100"])
def test_another_stage_is_refused_every_time_unless_the_bench_file_allows_it(name):
    case = BY_NAME[name]
    bench = bench_of(case, quirks={"wrong_stage": True})

    async def try_three_times():
        for _ in range(2):
            with pytest.raises(Refused, match="allow_other_stage"):
                await connect(case, bench)
        await home(await connect(case, bench, allow_other_stage=True))

    run_virtually(try_three_times())


@pytest.mark.parametrize("quirks", [{}, {"stepper": True}, {"on_limit_switch": True}])
def test_an_smc100_homes_again_and_again(quirks):
    async def twice(stage, twin):
        return [await home_and_move(stage, twin) for _ in range(2)]

    assert use("stage-smc100", twice, quirks=quirks) == pytest.approx([30.3, 30.3], abs=0.02)


def test_an_smc100_hears_a_stop_that_comes_just_after_homing_began():
    async def stop_early(stage, twin):
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(stage.start_home(), 0.1)
        await stage.stop()
        await asyncio.sleep(0.5)
        assert not await stage.is_moving()

    use("stage-smc100", stop_early, stage={"start_deg": 80})


def test_an_smc100_that_homes_in_place_never_moves_its_zero_unasked():
    quirks = {"homes_in_place": True, "stepper": True}
    with pytest.raises(Refused, match="HT1"):
        use("stage-smc100", nothing, quirks=quirks)

    async def allowed(stage, twin):
        assert await home_and_move(stage, twin) == pytest.approx(await home_and_move(stage, twin), abs=0.02)
        await until(510)
        with pytest.raises(Tripped, match="lost its zero"):
            await stage.start_home()

    faults = [{"kind": "power_cycle", "instrument": "stage", "at_s": 500}]
    use("stage-smc100", allowed, {"allow_home_in_place": True}, quirks=quirks, faults=faults)


def test_old_errors_of_an_esp300_do_not_fail_a_check(labd, tmp_path):
    (tmp_path / "old.toml").write_text("[quirks]\nold_stage_errors = [103, 4, 6, 208]")
    assert labd("check", "--scenario", tmp_path / "old.toml").status == 0


def test_an_esp300_that_falls_silent_at_a_limit_switch_has_stalled():
    with pytest.raises(Stalled, match="hardware limit"):
        use("stage-esp300", home_and_move, quirks={"on_limit_switch": True}, faults=jam(5))


@pytest.mark.parametrize("flag", ["FS", "FH", "FV", "FI", "FT", "FX"])
def test_every_zaber_flag_with_an_f_is_a_fault_and_the_stop_is_still_confirmed(flag):
    async def move(stage, twin):
        with pytest.raises(Stalled, match=flag):
            await home_and_move(stage, twin)
        assert not await stage.is_moving()
        if flag in ("FH", "FV"):  # these cannot be cleared
            with pytest.raises(Stalled, match=flag):
                await stage.start_home()

    use("stage-zaber", move, quirks={"zaber_fault_flag": flag}, faults=jam(5))
