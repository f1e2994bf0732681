"""Whole histories of a lab: what operators do, in any order, with faults in between.

Hypothesis draws the steps, shrinks a history that breaks a promise, and prints it. A new command or state
joins as a rule of ``History``. The promises are in ``promises.py``, and the truth in ``world.py``.
"""

import atexit
import collections
import contextlib
import datetime
import functools
import importlib
import os
import shutil
import signal
import tempfile
import time
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar
from unittest import mock

import hypothesis
import tomli_w
import typer.main
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)
from sqlalchemy import create_engine

import labd
from tests.histories import promises, world
from tests.histories.promises import ENDED, REPEATS, Known, curve_of, differ
from tests.histories.terminal import Child, call_daemon, labd_json
from tests.histories.terminal import labd as command
from tests.homes import in_home
from tests.processes import SIGKILL, wait_for

STEPS = 8
QUICK = [f"--set={key}={REPEATS}" for key in ("repeats", "reference_repeats", "max_repeats")]
QUICK += ["--set=warm_up_s=0", "--set=hold_limit_s=20", "--set=min_points=4", "--set=diffuse_tilts_deg="]
QUICK += ["--set=models=martin_ruiz", "--set=default_model=martin_ruiz"]
SWEEP = [*QUICK, "--set=angles_deg=0,40,60,70,80", "--set=iv_points=0"]
CURRENTS_IN_A_SWEEP = 48
UNFINISHED = ("paused", "interrupted", "failed")
ORDINARY_OFFSET_MM = world.COVER_MM  # labd's uncertainty covers this one when nothing is stated

glasses = st.sampled_from(["coated", "plain"])
offsets_mm = st.sampled_from([ORDINARY_OFFSET_MM, 9.0, -2.0])
changes, mostly = st.sampled_from(["lamp", "glass", "offset"]), st.sampled_from([True, True, False])
picks = st.integers(0, 3)  # counts back from the newest run
stops = st.none() | st.tuples(
    st.sampled_from(["interrupt", "kill", "pause", "abort"]), st.sampled_from([70, 25, 52, 85, 6, 46])
)
faults = st.sampled_from(
    [
        *[None] * 8,
        {"kind": "runaway", "instrument": "stage", "at_s": 20},
        {"kind": "sleep", "at_s": 24, "duration_s": 7200},
        {"kind": "temperature", "value": 95, "at_s": 22},
        {"kind": "disconnect", "instrument": "thermometer", "at_s": 18, "duration_s": 12},
        {"kind": "irradiance", "value": 900, "at_s": 25, "duration_s": 5},
        {"kind": "irradiance", "value": 0, "at_s": 62, "duration_s": 100},
        {"kind": "temperature", "value": 33, "at_s": 20, "duration_s": 8},
        {"kind": "stall", "instrument": "stage", "at_s": 58},
        {"kind": "power_cycle", "instrument": "stage", "at_s": 30},
        {"kind": "garbage", "instrument": "pyranometer", "at_s": 15, "duration_s": 3},
        {"kind": "disconnect", "instrument": "shutter", "at_s": 28, "duration_s": 200},
    ]
)
CABLE_OUT = {"kind": "disconnect", "instrument": "shutter", "at_s": 0}
short_faults = st.sampled_from([None, CABLE_OUT, {"kind": "runaway", "instrument": "stage", "at_s": 0}])
FARTHEST_DEG = (
    115  # the travel, the 12° from which an unhomed stage counts, and the way in which it is stopped
)
surveys = st.sampled_from(["ruler", "ruler,linearity,profile,polariser", "polariser", "all"])


@dataclass
class Asked:
    """What the operator told labd about the mount when asking for a run."""

    mount: int  # which mounting it was asked for
    has_offset: bool  # it was given with --set
    inherits_offset: bool  # it was given for an earlier run of this mounting
    surveys_before: int | None = None  # how many there had been when the run began


class History(RuleBasedStateMachine):
    tolerated = ()  # the promises whose breaches are only counted
    tally: ClassVar = collections.Counter()
    examples: ClassVar = collections.defaultdict(list)  # the shortest history for each kind of breach

    def __init__(self):
        super().__init__()
        self.to_close = contextlib.ExitStack()
        self.folder = Path(self.to_close.enter_context(tempfile.TemporaryDirectory()))
        self.home = self.folder / "home"
        self.to_close.enter_context(mock.patch.dict(os.environ, LABD_HOME=str(self.home)))
        self.witness = world.Witness(self.folder)
        self.to_close.enter_context(self.witness.watching(call_daemon))
        self.daemon, self.steps, self.breaches = None, [], set()
        self.known, self.asked = collections.defaultdict(Known), {}
        self.listed = []  # the runs, as they were after the last step
        self.is_asking = self.is_unsafe = False  # a request is open; the bench is truly not safe
        # The world, and what the operator has told labd about it.
        self.lamp, self.sample, self.glass, self.offset_mm = "near", "A", "coated", ORDINARY_OFFSET_MM
        self.mounts = self.surveys = 0
        self.surveyed, self.outdated = set(), set()  # the steps that labd has, and those of another lamp
        self.ruled_at = None  # the number of the survey that measured this mounting
        self.has_given_offset, self.named_offsets = False, set()

    def teardown(self):
        if self.daemon:
            self.daemon.stop()
        self.to_close.close()
        if self.steps:
            self.tally.update(["histories", *self.breaches], steps=len(self.steps), runs=len(self.known))

    # What operators do

    @initialize(seed=st.integers(1, 10**6), is_surveyed=mostly, has_daemon=st.sampled_from([0, 0, 0, 1]))
    def set_up(self, seed, is_surveyed, has_daemon):
        self.seed = seed
        shutil.copytree(_new_home(), self.home)
        if is_surveyed:
            self.survey("ruler,linearity,profile,polariser")
        if has_daemon:
            self.restart()

    @rule(sweeps=st.integers(1, 2), gives_offset=st.booleans(), stop=stops, fault=faults)
    def run(self, sweeps, gives_offset, stop, fault):
        with self.step(f"run {sweeps=} {gives_offset=}", stop, fault):
            self.measure("run", *self.request(gives_offset), "--repeat", sweeps, stop=stop)

    @rule(
        stop=st.tuples(st.sampled_from(["interrupt", "kill"]), st.sampled_from([70, 50, 60, 80, 90, 95])),
        change=changes,
        is_surveyed=mostly,
    )
    def stop_in_the_second_sweep(self, stop, change, is_surveyed):
        self.run(2, False, stop, None)
        if self.runs(UNFINISHED):
            self.change_the_bench_and_resume(change, is_surveyed)

    @rule(offset_mm=offsets_mm, tells=st.sampled_from(["survey", "--set", "nothing"]))
    def mount_anew_and_run(self, offset_mm, tells):
        self.mount(self.sample, self.glass, offset_mm, tells == "survey")
        self.run(1, tells == "--set", None, None)

    @rule()
    def run_and_amend_during_its_analysis(self):
        geometry = {**world.LAMPS[self.lamp][0], "cell_width_mm": world.WIDTH_MM, "cover_mm": world.COVER_MM}
        with self.step("run, and amend", ("amend", {**geometry, "front_offset_mm": self.offset_mm})):
            self.named_offsets.add(self.sample)
            self.measure("run", *self.request(False))

    @rule(gives_offset=st.booleans(), at=st.sampled_from([None, "+0.2s", "+5h"]))
    def queue(self, gives_offset, at):
        with self.step(f"queue {gives_offset=} {at=}"):
            command("queue", "add", *self.request(gives_offset), *(["--at", at] if at else []))

    @precondition(lambda self: self.daemon)
    @rule(then=st.sampled_from(["its time comes", "it is moved ahead", "the daemon is killed"]))
    def queue_another_sample_before_a_timed_run(self, then):
        with self.step("queue another sample"):
            timed = labd_json("queue", "add", *self.request(False), "--at", "+1s")["id"]
            due_s = time.monotonic() + 1.6  # the daemon looks at its queue twice a second
            other = labd_json("queue", "add", *SWEEP, "--sample", "next")["id"]
        if then == "the daemon is killed":
            self.restart()
        with self.step(then):
            if then == "it is moved ahead":
                command("queue", "move", timed, 1)
            time.sleep(max(0.0, due_s - time.monotonic()))
        with self.step("remove the other run"):
            command("queue", "remove", other)

    @precondition(lambda self: self.is_asking)
    @rule()
    def answer(self):
        waiting = labd_json("status")["request"]
        if waiting and f"'{self.sample}'" in waiting["text"]:
            with self.step("answer"):
                self.is_asking = False
                command("answer")

    @rule(what=st.sampled_from(["safe", "check --move", "move 40", "status --seen"]), fault=short_faults)
    def command_the_bench(self, what, fault):
        with self.step(what, None, fault):
            self.is_asking &= "move" not in what  # whoever turns the stage knows where their hands are
            command(*what.split())

    @rule(begins_anew=st.sampled_from([False, False, True]))
    def run_the_control(self, begins_anew):
        with self.step(f"run the control {begins_anew=}"):
            self.measure("run", *self.request(False), "--set=control=true")
        with self.step("see the control chart"):
            if command("control", *(["--begin-anew", "The lamp is new."] if begins_anew else [])).status == 2:
                self.breach(3, "there is no control chart", "")

    @rule(after=st.sampled_from([12, 30]))
    def abort_a_survey(self, after):
        with self.step("abort a survey", ("abort", after)):
            self.measure("survey", "--only", "blocked", *QUICK, "--sample", self.sample, "--mounted")
        with self.step("give it up"):
            command("abort", self.listed[0]["id"])

    @precondition(lambda self: self.runs(UNFINISHED))
    @rule(pick=picks, stop=stops, fault=faults)
    def resume(self, pick, stop, fault):
        run = self.pick(pick, UNFINISHED)
        with self.step(f"resume {run['id']}", stop, fault):
            self.measure("resume", run["id"], "--mounted", stop=stop)

    @precondition(lambda self: self.runs(UNFINISHED))
    @rule(change=changes, is_surveyed=mostly)
    def change_the_bench_and_resume(self, change, is_surveyed):
        run = self.pick(0, UNFINISHED)
        if change == "lamp":
            self.move_the_lamp("survey" if is_surveyed else "nothing")
        elif change == "glass":
            self.mount(
                run["sample_id"], "plain" if self.glass == "coated" else "coated", self.offset_mm, False
            )
        else:
            self.mount(run["sample_id"], self.glass, -2.0 if self.offset_mm > 0 else 9.0, is_surveyed)
        if self.runs(UNFINISHED):
            self.resume(0, None, None)

    @precondition(lambda self: self.runs((*UNFINISHED, "queued")))
    @rule(pick=picks)
    def abort(self, pick):
        run = self.pick(pick, (*UNFINISHED, "queued"))
        self.has_given_offset &= run["started_at"] is not None
        with self.step(f"abort {run['id']}"):
            command("abort", run["id"])

    @precondition(lambda self: self.daemon or self.runs(("queued", "interrupted")))
    @rule(number=st.sampled_from([SIGKILL, signal.SIGTERM]))
    def restart(self, number=SIGKILL):
        with self.step("start the daemon anew"):
            self.stop_the_daemon(number)
            self.daemon = Child("serve", "--port", 0)
            wait_for(lambda: call_daemon("GET", "/status"))

    @rule(sample=st.sampled_from("AAB"), glass=glasses, offset_mm=offsets_mm, is_surveyed=st.booleans())
    def mount(self, sample, glass, offset_mm, is_surveyed):
        self.steps.append(f"mount {sample} {glass} {offset_mm}")
        self.sample, self.glass, self.offset_mm = sample, glass, offset_mm
        self.mounts, self.ruled_at, self.has_given_offset = self.mounts + 1, None, False
        if is_surveyed:
            self.survey("ruler")

    @rule(tells=st.sampled_from(["survey", "bench file", "nothing"]))
    def move_the_lamp(self, tells):
        self.steps.append("move the lamp")
        self.lamp = "far" if self.lamp == "near" else "near"
        self.outdated |= self.surveyed
        if tells == "bench file" or self.bench_file()["setup"]:
            self.edit_the_bench_file("lamp")
        if tells == "survey":
            self.survey(",".join(sorted(self.surveyed | {"ruler", "polariser"})))

    @rule(steps=surveys)
    def survey(self, steps):
        taken = {"ruler", "linearity", "scan", "blocked", "profile", "polariser"}
        taken = taken if steps == "all" else set(steps.split(","))
        with self.step(f"survey {steps}"):
            self.measure("survey", "--only", ",".join(taken), *QUICK, "--sample", self.sample, "--mounted")
        if self.listed[0]["status"] != "completed":
            self.breach(6, "a survey without a fault does not complete", self.listed[0])
        self.surveys += 1
        self.surveyed, self.outdated = self.surveyed | taken, self.outdated - taken
        if "ruler" in taken:
            self.ruled_at = self.surveys
            self.named_offsets.add(self.sample)

    @precondition(lambda self: self.surveyed)
    @rule()
    def forget_the_survey(self):
        with self.step("forget the survey"):
            command("survey", "--forget")
        self.surveyed, self.outdated, self.ruled_at, self.has_given_offset = set(), set(), None, False

    @rule(what=st.sampled_from(["lamp", "coefficient", "limit", "supply"]))
    def edit_the_bench_file(self, what):
        self.steps.append(f"edit the bench file: {what}")
        tables = self.bench_file()
        if what == "lamp":
            tables["setup"] = world.LAMPS[self.lamp][0]
        elif what == "supply":
            tables["lamp"] = {"driver": "scpi_supply", "address": "sim", "warm_up_s": 0}
        elif what == "coefficient":
            tables["uncertainty"]["isc_temperature_coefficient_per_k"] = 0.0002
        else:
            tables["source_meter"]["current_limit_a"] = 0.8 - tables["source_meter"]["current_limit_a"]
        (self.home / "bench.toml").write_text(tomli_w.dumps(tables), encoding="utf-8")

    @precondition(lambda self: self.runs(ENDED))
    @rule(
        pick=picks, what=st.sampled_from(["customer", "isc_temperature_coefficient_per_k", "front_offset_mm"])
    )
    def amend(self, pick, what):
        run = self.pick(pick, ENDED)
        known = self.known[run["id"]]
        value = {"customer": f"Customer {len(self.steps)}"}.get(what, world.ISC_COEFFICIENT_PER_K)
        if what == "front_offset_mm":
            if len(known.offsets_mm) != 1:
                return
            value = round(min(known.offsets_mm) + 0.1, 2)
            self.named_offsets.add(run["sample_id"])
            self.asked[run["id"]].has_offset = True
        with self.step(f"amend {run['id']} {what}"):
            command("amend", run["id"], "--set", f"{what}={value}", "--reason", "It was measured again.")
            known.was_amended = True

    @precondition(lambda self: len(self.runs(("completed",))) > 1)
    @rule(as_files=st.booleans())
    def combine(self, as_files):
        sources = run_ids = [run["id"] for run in self.runs(("completed",))[:3]]
        with self.step(f"combine {run_ids} {as_files=}"):
            if as_files:
                sources = [self.folder / f"{run_id}.csv" for run_id in run_ids]
                for run_id, path in zip(run_ids, sources, strict=True):
                    command("export", run_id, "--format", "readings", "-o", path)
            forth, back = (self.combined(order) for order in (sources, sources[::-1]))
            if forth is None or differ(curve_of(forth), curve_of(back)):
                self.breach(3, "runs do not combine to one curve in both orders", sources)
            elif all(self.known[each].is_truthful for each in run_ids):
                glasses = set().union(*(self.known[each].glasses for each in run_ids))
                self.check(promises.wrong_curve(forth, glasses) if len(glasses) == 1 else ())

    @rule(keeps_the_old=st.booleans())
    def move_the_home(self, keeps_the_old):
        with self.step(f"move the home {keeps_the_old=}"):
            self.stop_the_daemon(SIGKILL)
            new = self.folder / f"home-{len(self.steps)}"
            self.home = (shutil.copytree if keeps_the_old else shutil.move)(self.home, new)
            os.environ["LABD_HOME"] = str(self.home)
            if self.surveyed and command("survey", "--show").status:
                self.breach(2, "the survey is gone", "")

    @precondition(lambda self: self.runs(ENDED))
    @rule(way=st.sampled_from(["file", "archive"]), pick=picks, amends=st.booleans())
    def exchange_with_the_office(self, way, pick, amends):
        run, office = self.pick(pick, ENDED), in_home(self.folder / "office")
        if run["started_at"] is None:
            return

        def carry(run_id, to):
            if way == "file":
                outcomes = [command("export", run_id, "-o", self.folder / "run.labd")]
            else:
                outcomes = [command("sync", "--archive", self.folder / "archive.db")]
            with to:
                outcomes.append(
                    command(
                        *(
                            ["import", self.folder / "run.labd"]
                            if way == "file"
                            else ["sync", "--archive", self.folder / "archive.db"]
                        )
                    )
                )
                if any(each.status for each in outcomes):
                    self.breach(6, "a record does not travel", outcomes)
                (there,) = [each for each in labd.list_runs() if each["uuid"] == run["uuid"]]
            return there["id"]

        with self.step(f"exchange {run['id']} by {way} {amends=}"):
            there = carry(run["id"], office)
            with office:
                if amends:
                    value = f"isc_temperature_coefficient_per_k={world.ISC_COEFFICIENT_PER_K}"
                    command("amend", there, "--set", value, "--reason", "The office has the data sheet.")
                    self.known[run["id"]].was_amended = True
                carry(there, in_home(self.home))
                theirs = labd.load_readings(there), curve_of(labd.load_run(there, again=True))
            if theirs[0] != labd.load_readings(run["id"]) or differ(
                theirs[1], curve_of(labd.load_run(run["id"]))
            ):
                self.breach(3, "the office has another run", run["id"])

    @precondition(lambda self: self.runs(("completed",)))
    @rule(pick=picks)
    def withdraw(self, pick):
        run = self.pick(pick, ("completed",))
        with self.step(f"withdraw {run['id']}"):
            command("withdraw", run["id"], "--reason", "The cell was cracked.")
            if labd.load_run(run["id"])["run"]["verdict"] != "fail":
                self.breach(1, "a withdrawn run does not fail", run["id"])

    @rule()
    def back_up_and_restore(self):
        with self.step("back up and restore"):
            saved = command("backup", "-o", self.folder / "saved.zip")
            self.stop_the_daemon(SIGKILL)
            if saved.status or command("restore", self.folder / "saved.zip").status:
                self.breach(6, "a back-up does not come back", saved.stderr)

    # How they do it

    def request(self, gives_offset):
        """Return the options of a run of the mounted sample, and note what the operator says with them."""
        run_id = str(len(labd.list_runs()) + 1)
        self.is_asking = False  # the run is asked for with --mounted
        self.asked[run_id] = Asked(self.mounts, gives_offset, self.has_given_offset)
        if not gives_offset:
            return [*SWEEP, "--sample", self.sample, "--mounted"]
        self.has_given_offset = True
        self.named_offsets.add(self.sample)
        return [*SWEEP, "--sample", self.sample, "--mounted", f"--set=front_offset_mm={self.offset_mm}"]

    def measure(self, *arguments, stop=None):
        self.is_asking = False  # the operator says what is mounted
        if self.daemon:
            with self.witness.holding_back():
                self.hand_to_the_daemon(*arguments)
        elif stop and stop[0] == "kill":
            wait_for(Child(*arguments).has_ended)
        else:
            outcome = command(*arguments)
            if outcome.status == 2:
                self.breach(6, f"labd refuses to {arguments[0]}", outcome.stderr)

    def hand_to_the_daemon(self, name, *arguments):
        if name == "resume":
            command(name, *arguments)
            return
        hold = call_daemon("GET", "/status")["queue_hold"]  # a later one would be this run's own
        if name == "run":
            run_id = labd_json("queue", "add", *arguments)["id"]
        else:
            settings = dict(each.split("=")[1:] for each in QUICK)
            settings |= {"models": ["martin_ruiz"], "diffuse_tilts_deg": []}
            asked = {"purpose": "survey", "survey_steps": arguments[1].split(","), "settings": settings}
            run_id = call_daemon("POST", "/queue", {**asked, "sample_id": self.sample, "mounted": True})["id"]
        command("queue", "move", run_id, 1)
        command("queue", "confirm", run_id)  # another run's request may have put the mount in doubt
        if hold:
            command("pause")
            for run in self.runs(UNFINISHED):  # or the queue would go on with it
                if run["id"] == hold["run_id"]:
                    command("abort", run["id"])
            command("resume")

    def stop_the_daemon(self, number):
        if self.daemon:
            self.daemon.stop(number)
        self.daemon = None

    def combined(self, sources):
        path = self.folder / "combined.json"
        return None if command("export", *sources, "-o", path).status else labd.analyze_file(path)

    def bench_file(self):
        return tomllib.loads((self.home / "bench.toml").read_text(encoding="utf-8"))

    def queued(self):
        return call_daemon("GET", "/queue") or []

    def runs(self, states):
        """List the measurements in these states, newest first."""
        return [run for run in self.listed if run["status"] in states and run["id"] in self.asked]

    def pick(self, pick, states):
        runs = self.runs(states)
        return runs[pick % len(runs)]

    def has_told_the_truth(self, run):
        asked = self.asked[run["id"]]
        if asked.surveys_before is None:
            asked.surveys_before = self.surveys
        is_given = asked.mount == self.mounts and (asked.has_offset or asked.inherits_offset)
        is_ruled = self.ruled_at is not None and not (
            asked.has_offset and self.ruled_at <= asked.surveys_before
        )
        is_ordinary = self.sample not in self.named_offsets and self.offset_mm == ORDINARY_OFFSET_MM
        knows_the_lamp = not self.outdated and (self.lamp == "near" or "polariser" in self.surveyed)
        return run["sample_id"] == self.sample and knows_the_lamp and (is_given or is_ruled or is_ordinary)

    # What must hold afterwards

    @contextlib.contextmanager
    def step(self, name, interference=None, fault=None):
        if interference and (interference[0] in ("pause", "abort")) != bool(self.daemon):
            is_amending, is_killing = (interference[0] == action for action in ("amend", "kill"))
            if not (is_amending or is_killing):  # Ctrl-C is for a terminal, and a pause is for the daemon
                interference = ("pause" if self.daemon else "interrupt", interference[1])
        self.steps.append(" ".join(str(each) for each in (name, interference, fault) if each))
        scenario = world.scenario_of(self.lamp, self.glass, self.offset_mm, self.seed + len(self.steps))
        self.witness.set(scenario, [fault] if fault else [], interference)
        yield
        if self.daemon:
            wait_for(self.daemon_is_idle)
        self.witness.set(scenario)
        self.check(self.breaches_after(self.witness.news()))

    def daemon_is_idle(self):
        status = call_daemon("GET", "/status")
        if status is None:
            wait_for(self.daemon.has_ended)
            self.daemon = None
            return True
        is_due = any(
            not run["blocked_by"] and run["waits_for"] != "mount" and _is_soon(run) for run in status["queue"]
        )
        last = next((run for run in status["night"]["runs"] if run["purpose"] == "measurement"), None)
        is_analyzing = last and last["status"] == "completed" and last["verdict"] is None
        return not (status["task"] or is_due or is_analyzing)

    def breaches_after(self, notes):
        did = {note["did"] for note in notes if "did" in note}
        amended = {note["amended"] for note in notes if "amended" in note}
        self.listed, new_a, states = labd.list_runs(), [], set()
        for run in self.listed:
            known = self.known[run["id"]]
            known.was_amended |= run["id"] in amended
            readings = labd.load_readings(run["id"])
            currents_a = [row["isc_a"] for row in readings]
            if currents_a[: len(known.readings)] != known.readings:
                yield 6, "a stored reading has changed", run["id"]
            has_new = len(currents_a) > len(known.readings)
            new_a += currents_a[len(known.readings) :]
            if has_new:
                states.add(run["status"])
                known.was_killed = "kill" in did
                known.glasses.add(self.glass)
                known.offsets_mm.add(self.offset_mm)
                known.is_truthful &= run["id"] in self.asked and self.has_told_the_truth(run)
            known.readings = currents_a
            yield from self.breaches_of(run, known, readings, has_new)
        yield from promises.lost_readings(notes, new_a)
        for action in did:
            if not states & promises.STATES_AFTER[action]:
                yield 6, f"no run shows the {action}", states
        yield from self.breaches_of_safety(notes)

    def breaches_of_safety(self, notes):
        if self.is_asking and any("moved" in note for note in notes):
            yield 4, "the stage moves although nobody has answered a request", ""
        for note in notes:
            if "moved_during" in note:
                yield 4, "the stage moves during a request", note
            if abs(note.get("rests_at_deg", 0)) > FARTHEST_DEG:
                yield 5, "the stage has left its travel", note
            self.is_unsafe = note.get("unsafe", self.is_unsafe)
        burns = [note["lamp_burns"] for note in notes if "lamp_burns" in note]
        # This bench has a shutter, so 'labd safe' leaves a lamp that a killed run has lit.
        may_burn = (
            self.daemon
            or self.steps[-1].startswith("safe")
            or any(note.get("did") == "kill" for note in notes)
        )
        if burns[-1:] == [True] and not may_burn:
            yield 5, "a command has ended, and has left the lamp on", ""
        if any(note.get("did") == "kill" for note in notes):  # a simulated world ends with its process
            self.is_unsafe = False
            self.witness.close_the_shutter()
        status = call_daemon("GET", "/status") if self.daemon else labd_json("status")
        self.is_asking |= status["request"] is not None
        if self.is_unsafe and not (
            status["left_unsafe"] and "NOT known to be safe" in command("status").stdout
        ):
            yield 5, "a front does not say that the bench is unsafe", self.is_unsafe

    def breaches_of(self, run, known, readings, has_new):
        state = (run["status"], len(readings))
        has_changed, known.state = state != known.state or known.was_amended, state
        if has_changed and run["status"] in ENDED:
            yield from promises.untrue_state(run, known, readings)
        if run["status"] != "aborted":
            known.fault = run["reason"] if run["status"] == "failed" else None
        if run["purpose"] != "measurement" or not (has_changed or run["status"] == "completed"):
            return
        document = labd.load_run(run["id"])
        if (
            known.curve
            and differ(known.curve, curve_of(document), 1e-9)
            and not (has_new or known.was_amended)
        ):
            yield 2, "a result has changed by itself", f"run {run['id']}"
        if has_changed and known.readings:
            if known.is_truthful:
                self.tally["truthful passes"] += document["run"]["verdict"] == "pass"
                yield from promises.wrong_curve(document, known.glasses)
            yield from promises.other_routes(run, document, self.folder, self.daemon is not None)
            document = labd.load_run(run["id"])
        known.curve, known.was_amended = curve_of(document), False

    def check(self, breaches):
        for breach in breaches:
            self.breach(*breach)

    def breach(self, promise, kind, detail):
        assert promise in self.tolerated, f"Promise {promise}: {kind}: {detail}\n" + "\n".join(self.steps)
        self.breaches.add((promise, kind))
        if not 0 < len(self.examples[promise, kind]) <= len(self.steps):
            self.examples[promise, kind] = [*self.steps, f"=> {detail}"]


def _is_soon(run):
    """A run that is timed for five hours later never comes due within a history."""
    return run["start_at"] is None or run["start_at"][:13] <= _hour_from_now()


def _hour_from_now():
    return f"{datetime.datetime.now(datetime.UTC) + datetime.timedelta(hours=1):%Y-%m-%dT%H}"


@functools.cache
def _new_home():
    """Return a home with a simulated bench and an empty database. Each history copies it."""
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    with mock.patch.dict(os.environ, LABD_HOME=folder):
        command("init", "--simulated")
        command("runs")
    for module in ("labd.daemon.server", "labd.analysis.pipeline", "pvlib", "http.client"):
        importlib.import_module(module)  # once, and not in each child
    return folder


def run_histories(seed, count, tolerated=(), shrinks=True):
    """Run ``count`` histories from a seed. Raises AssertionError with the shrunk history that breaks a promise."""
    phases = [hypothesis.Phase.generate, *([hypothesis.Phase.shrink] if shrinks else [])]
    settings = hypothesis.settings(
        max_examples=count,
        stateful_step_count=STEPS,
        phases=phases,
        derandomize=False,
        database=None,
        deadline=None,
        report_multiple_bugs=False,
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    with mock.patch.object(History, "tolerated", tolerated), _without_needless_work():
        run_state_machine_as_test(hypothesis.seed(seed)(lambda: History()), settings=settings)


@contextlib.contextmanager
def _without_needless_work():
    """No promise is about the filed report, a survey's ranking or the progress bar. The rest is built only once."""
    engines = {}
    with (
        mock.patch("labd.report.content.render_html", lambda *_: "the report"),
        mock.patch("labd.survey.result._ranking_for_typical_glass", lambda setup: []),
        mock.patch("labd.cli.following.provisional_curve", lambda connection, run: []),
        mock.patch.object(typer.main, "get_command", functools.cache(typer.main.get_command)),
        mock.patch(
            "labd.store.database.create_engine",
            lambda url, **options: engines.get(url) or engines.setdefault(url, create_engine(url, **options)),
        ),
    ):
        yield
