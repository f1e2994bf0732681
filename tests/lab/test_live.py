"""What the page shows of the bench never looks better than it is."""

import pytest

from labd.lab import bench_commands
from labd.lab.job import LIVE_EVERY_S
from labd.lab.live import Live, watch_idle_bench
from labd.lab.owner import BenchOwner
from labd.store.database import Database
from tests.support import QUICK, WARM, At, bench_with, carry_out, submit

INTERLOCK, NO_VALUE = (
    {"kind": "interlock", "at_s": 0},
    {"kind": "nan", "instrument": "thermometer", "at_s": 0},
)


@pytest.mark.parametrize(
    ("fault", "role", "words"),
    [(INTERLOCK, "shutter", "interlock"), (NO_VALUE, "thermometer", "no valid value")],
)
def test_an_idle_instrument_that_answers_but_cannot_work_has_a_fault(fault, role, words):
    bench = bench_with()
    live = Live(bench)
    watch_idle_bench(bench, {"faults": [fault]}, At(3), live)
    faults = {each["role"]: each["problem"] for each in live.instruments() if each["state"] != "ok"}
    assert list(faults) == [role] and words in faults[role]


def test_a_check_finds_a_tripped_interlock_without_opening_the_shutter():
    report = bench_commands.check_instruments(
        BenchOwner(bench_with()), {"faults": [INTERLOCK]}, may_move=False
    )
    assert [each["role"] for each in report["instruments"] if "interlock" in (each["problem"] or "")] == [
        "shutter"
    ]


def test_a_turning_stage_shows_no_angle(monkeypatch):
    bench, seen = bench_with(), []
    handle = At(10_000)
    handle.live = Live(bench)
    note_run = handle.live.note_run

    def note_and_look(connected, progress, **options):
        note_run(connected, progress, **options)
        seen.append(handle.live.value("angle_deg")["value"])

    monkeypatch.setattr(handle.live, "note_run", note_and_look)
    with Database() as database:
        carry_out(database, submit(database, bench, WARM, QUICK), bench, handle)
    # The way from 0° to −80° takes over 8 s, and the stage then rests there for less than 4 s.
    assert 0 < seen.count(-80) * LIVE_EVERY_S < 4
