"""Gets the bench ready for a visit: it reconnects, homes, moves, and waits for the conditions."""

import asyncio
import contextlib
import math
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from labd_drivers import Reset

from labd.bench.connected import Bench
from labd.bench.instrument import InstrumentFault, back_off_s
from labd.bench.roles import connect, secure
from labd.bench.turntable import Turntable, azimuth_position_deg
from labd.home import duration
from labd.model.record import Visit
from labd.store.journal import Journal
from labd.sweep import advice, gate
from labd.sweep.acquisition import Probe
from labd.sweep.lighting import Lighting
from labd.sweep.monitors import IDLE_POLL_S, UNSEEN_S, Monitor, Monitors, Objection
from labd.sweep.plan import Progress, Step
from labd.sweep.wait_limits import WaitLimits

# A visit may start only if the sample has room for this many times the largest rise seen in one.
ROOM = 1.5
# A sample cools or warms by this much more than it needs to, so that several visits can follow.
MARGIN_C = 1.0
# A sample that changes by less than this in this time is as cool, or as warm, as it will get.
STALLED_C, WARMEST_C, STALLED_S = 0.1, 0.03, 30.0


class ThermalControl:
    """Says whether the sample must cool in the shade, or warm in the beam, before the next visit.

    A sample warms facing the beam, and it cools on the way back to a steep angle. If it is too cold again before
    the visit, it warms by more the next time.
    """

    def __init__(self, heat: Monitor, clock: Callable[[], float], *, has_shutter: bool) -> None:
        self.is_cooling = False
        self.is_warming = False
        self.vain_warmings = 0  # since the last visit, it has so often become as warm as it gets
        self._heat = heat
        self._clock = clock
        self._has_shutter = has_shutter
        self._rise_c = 0.0
        self._margin_c = self._warm_margin_c = MARGIN_C
        self._has_cooled = self._has_warmed = False  # since the last visit
        self._coolest_c: float | None = None  # where cooling last stalled
        self._since_s = 0.0

    def note_visit(self, start_s: float, end_s: float, *, conditions_held: bool) -> None:
        """Learn how much a visit warms the sample. A jump says nothing of that."""
        self._has_cooled = False
        if conditions_held:
            self._has_warmed, self.vain_warmings = False, 0
        seen = gate.window(self._heat.values, start_s, end_s)
        is_valid = bool(seen) and not any(math.isnan(each.value) for each in seen)
        if is_valid and gate.variation(self._heat.band, seen) <= self._heat.band.steady_limit:
            self._rise_c = max(self._rise_c, seen[-1].value - seen[0].value)

    def update(self, lit_s: float) -> None:
        """Begin or end the cooling or the warming. ``lit_s`` is for how long the sample has faced a good beam."""
        now_c, band = self._heat.latest, self._heat.band
        if now_c is None:
            return
        highest_c = band.high - ROOM * self._rise_c
        if self.is_cooling:
            if band.holds(now_c) and self._has_stalled(now_c):
                self._coolest_c = now_c
                self.is_cooling = False
            elif now_c <= max(highest_c - self._margin_c, band.low + MARGIN_C / 2):
                self.is_cooling = False
        elif self.is_warming:
            is_enough = now_c >= min(band.low + self._warm_margin_c, band.high - (band.high - band.low) / 4)
            is_warmest = lit_s > STALLED_S and band.holds(now_c) and self._has_stalled(now_c, WARMEST_C)
            self.vain_warmings += is_warmest
            self.is_warming = not (is_enough or is_warmest)
        elif now_c < band.low:
            if self._has_warmed:
                self._warm_margin_c *= 2
            self.is_warming, self._has_warmed, self._since_s = True, True, self._clock()
        elif self._has_shutter and (now_c > band.high or (now_c > highest_c and self._can_cool(now_c))):
            if self._has_cooled:  # it warmed up again before a visit could start
                self._margin_c *= 2
            self.is_cooling, self._has_cooled, self._since_s = True, True, self._clock()

    def _can_cool(self, now_c: float) -> bool:
        if now_c <= self._heat.band.low + MARGIN_C:
            return False
        return self._coolest_c is None or abs(now_c - self._coolest_c) > MARGIN_C / 2

    def _has_stalled(self, now_c: float, change_c: float = STALLED_C) -> bool:
        then_s = self._clock() - STALLED_S
        then_c = gate.mean_value(self._heat.values, then_s, then_s)
        return then_s >= self._since_s and then_c is not None and abs(now_c - then_c) < change_c


class Positioner:
    """``before_shading`` is awaited each time before the shutter closes."""

    def __init__(
        self, bench: Bench, azimuth_deg: float, before_shading: Callable[[], Awaitable[None]]
    ) -> None:
        self.turntable = Turntable(bench.stage)
        self._bench = bench
        self._before_shading = before_shading
        self._azimuth = None if bench.azimuth_stage is None else Turntable(bench.azimuth_stage)
        self._azimuth_deg = azimuth_deg
        self._axes = [self.turntable] if self._azimuth is None else [self.turntable, self._azimuth]
        self._unhomed = list(self._axes)

    @property
    def is_homed(self) -> bool:
        return not self._unhomed

    def note_faults(self) -> None:
        """A stage that had any fault may have been off, and must be homed again."""
        self._unhomed = [axis for axis in self._axes if axis in self._unhomed or not axis.stage.is_set_up]

    async def home(self) -> None:
        """Home the stages that need it, and turn the sample to the run's azimuth."""
        for axis in list(self._unhomed):
            await axis.home()
            if axis is self._azimuth:
                await axis.go_to(azimuth_position_deg(axis.travel, self._azimuth_deg))
            self._unhomed.remove(axis)

    def needs_hands(self, angle_deg: float) -> bool:
        """Whether a person must turn a stage before the sample is at this angle."""
        is_turned = self.turntable.stage.entry.is_manual and self.turntable.target_deg != angle_deg
        return is_turned or any(axis.stage.entry.is_homed_by_hand for axis in self._unhomed)

    async def set_shutter(self, wanted: bool) -> None:
        if not wanted and self._bench.guard.is_shutter_open:
            await self._before_shading()
        await self._bench.guard.set_beam(wanted)

    async def secure_shutter(self) -> None:
        """Close the shutter at once, even if its link has had a fault."""
        shutter = self._bench.guard.shade
        self._bench.guard.want_beam(False)
        if shutter is not None and not (shutter.is_secured and shutter.is_set_up):
            await secure(shutter)

    async def read_back(self, visit: Visit) -> None:
        """Check that the stages and the shutter are still where they were put, and note the angle."""
        visit.angle_deg = await self.turntable.read_angle()
        if self._azimuth is not None:
            await self._azimuth.read_angle()
        if self._bench.shutter is not None:
            async with self._bench.shutter.use() as driver:
                if await driver.is_open() != self._bench.guard.is_shutter_open:
                    raise Reset("its blade has moved by itself")
        lamp, guard = self._bench.lamp, self._bench.guard
        if lamp is not None:
            should_burn = guard.is_shutter_open or (
                visit.kind != "dark" if guard.shade is None else guard.shade is not lamp
            )
            if await lamp.look() != should_burn:
                raise InstrumentFault(lamp, Reset("it was switched during the readings"))


WAIT_POLL_S, LAMP_POLL_S = 0.25, 1.0
# A signal that has only just become steady would spoil the very next visit, so a wait lasts this much longer.
WAIT_MARGIN_S = 1.0
# After this long without light in its band, or without an instrument, the shutter closes.
PARK_AFTER_S = 60.0
# After a wait of this length, the lamp must warm up again if it was out of band, and a new segment begins.
LONG_WAIT_S = 300.0
# A sample that was too cold again this often, although it was as warm as it gets, cannot reach its angle in band.
MOST_VAIN_WARMINGS = 3
# A pyranometer behind a closed shutter gets a look at the lamp this often.
LOOK_EVERY_S = 60.0


@dataclass(eq=False)
class Readiness:
    """The output is off during every wait, because nothing then watches what it does to the sample."""

    _bench: Bench
    _monitors: Monitors
    _thermal: ThermalControl | None
    _positioner: Positioner
    _probe: Probe
    _limits: WaitLimits
    _journal: Journal
    _progress: Progress
    _lighting: Lighting
    _soak_s: float

    def __post_init__(self) -> None:
        self._soaked_s = 0.0
        self._outages = 0
        self.needs_new_segment = False  # what was measured so far cannot share references with what follows
        self._has_measured = False  # since the run started or resumed
        self._is_parked = False
        self._gaps = len(self._bench.clock.gaps_s)
        self._unlit_s = self._bench.clock()  # when the sample last did not face a good beam
        self._is_reconnecting = False
        self._waiting_since_s: float | None = None
        self._dark_since_s = math.inf
        self._failures = 0  # since the last visit

    async def reach(self, step: Step) -> None:
        """Bring the sample to a step's angle. One that is too cold faces the beam until it is warm."""
        await self._reconnect()
        await self._wait_for_the_lamp()
        await self._move(0.0 if self._turns_to_warm else step.target_deg)

    async def _wait_for_the_lamp(self) -> None:
        """Nothing moves meanwhile. The lamp's own times bound this wait, so it does not count as trouble."""
        told = None
        while wait := await self._lighting.tend():
            if wait.activity != told:
                self._journal.add_event("warm-up", wait.text)
            told = self._progress["activity"] = wait.activity
            self._progress["hold"] = wait.text if self._lighting.outages else None
            await self._probe.switch_off()
            is_shade = self._bench.guard.shade is self._bench.lamp
            await self._positioner.set_shutter(is_shade and not self._needs_shade())
            await asyncio.sleep(LAMP_POLL_S)
            self._limits.restart()
        if self._outages != self._lighting.outages:
            self._outages, self._soaked_s = self._lighting.outages, 0.0
            self.needs_new_segment, self._monitors.is_lamp_warm = True, False
            self._waiting_since_s = self._waiting_since_s or self._bench.clock()

    async def _soak(self) -> None:
        """Leave the sample in good light for a moment. Only such moments count toward the soak."""
        if not self._soaked_s:
            self._journal.add_event("warm-up", f"the sample soaks in the light for {duration(self._soak_s)}")
        self._progress["activity"] = "soaking in the light"
        start_s = self._bench.clock.seen_s()
        await self._probe.switch_off()
        await asyncio.sleep(WAIT_POLL_S)
        self._soaked_s += self._bench.clock.seen_s() - start_s
        self._limits.restart()

    @property
    def _turns_to_warm(self) -> bool:
        return (
            self._thermal is not None and self._thermal.is_warming and not self._bench.stage.entry.is_manual
        )

    def _notice_gaps(self) -> None:
        """Anything may have happened while labd did not look."""
        gaps_s = self._bench.clock.gaps_s
        if sum(gaps_s[self._gaps :]) > UNSEEN_S:
            self.needs_new_segment, self._monitors.is_lamp_warm = True, False
        self._gaps = len(gaps_s)

    async def offer_beam(self) -> None:
        """Let a person work in the beam: the output is off, and the shutter is open."""
        await self._probe.switch_off()
        await self._positioner.set_shutter(True)

    async def prepare(self, step: Step) -> bool:
        """Return True if the visit can start now. Otherwise wait a moment, and return False."""
        self._notice_gaps()
        trouble = await self._look()
        if trouble is not None:
            await self._wait(trouble)
            return False
        if self._positioner.turntable.target_deg != step.target_deg:  # it has just become warm enough
            return False
        self._end_wait(step)
        if self.needs_new_segment:
            return False
        if step.kind != "dark" and self._soaked_s < self._soak_s:
            await self._soak()
            return False
        await self._positioner.set_shutter(step.kind != "dark")
        await self._probe.switch_on()
        return True

    def note_visit(self, visit: Visit) -> None:
        self._failures = 0
        if visit.kind == "dark" and self._bench.shutter is None:  # the lamp was off for it
            self._monitors.is_lamp_warm = False

    async def recover_from(self, fault: InstrumentFault) -> None:
        """Wait a moment after a passing fault. The next ``reach`` connects to the instrument again."""
        if not self._is_reconnecting:
            self._journal.add_event("fault", str(fault))
        self._is_reconnecting = True
        self._progress["activity"], self._progress["hold"] = "reconnecting", str(fault)
        was_homed = self._positioner.is_homed
        self._positioner.note_faults()
        self.needs_new_segment |= was_homed and not self._positioner.is_homed
        self._limits.wait(Objection(str(fault)))
        self.needs_new_segment |= self._limits.troubled_s() > LONG_WAIT_S
        # An instrument that fails here is made safe when it is connected again.
        with contextlib.suppress(InstrumentFault):
            await self._probe.switch_off()
        is_parked = self._limits.troubled_s() > PARK_AFTER_S
        if is_parked and self._monitors.is_behind_shutter:  # nothing sees the lamp from now on
            self._monitors.is_lamp_warm = False
        if self._needs_shade() or is_parked:
            with contextlib.suppress(InstrumentFault):
                await self._positioner.secure_shutter()
        await asyncio.sleep(back_off_s(self._failures))
        self._failures += 1

    async def _reconnect(self) -> None:
        """Connect the instruments that had a fault. That leaves each of them in its safe state."""
        bench = self._bench
        for instrument in sorted(
            bench.commanded, key=lambda each: each is not bench.source_meter
        ):  # its output first
            if not instrument.is_set_up:
                await connect(instrument)
                self._journal.add_event("reconnected", instrument.label)
        if self._is_reconnecting:
            self._is_reconnecting = False
            self._progress["activity"], self._progress["hold"] = "moving", None
            if self._limits.troubled_s() > LONG_WAIT_S:
                self._limits.restart()

    async def _move(self, angle_deg: float) -> None:
        positioner = self._positioner
        needs_hands = positioner.needs_hands(angle_deg)
        if needs_hands:  # nobody should have to reach into the beam, and it may be hours until someone comes
            await self._probe.switch_off()
            await positioner.set_shutter(False)
        if not positioner.is_homed:
            self._progress["activity"] = "homing"
            await positioner.home()
        if positioner.turntable.target_deg != angle_deg:
            self._progress["activity"] = "moving"
            self._progress["angle_deg"] = angle_deg
            await positioner.turntable.go_to(angle_deg)
        if needs_hands:
            self._limits.restart()

    async def _look(self) -> Objection | None:
        """Open or close the shutter as the sample needs it, and say why a visit cannot start yet."""
        margin_s = 0.0 if self._waiting_since_s is None else WAIT_MARGIN_S
        trouble = self._monitors.objection_now(margin_s, warming_up=not self._monitors.is_lamp_warm)
        light = self._monitors.light
        if self._is_parked and (
            self._monitors.has_light or not trouble or not (trouble.is_planned or trouble.monitor is light)
        ):
            self._is_parked = False  # the sample warms while the lamp does
            self._limits.note_light_is_back()
        if trouble is not None and trouble.monitor is not None and trouble.monitor is self._monitors.heat:
            self._monitors.is_lamp_warm = True  # the light is judged first
        needs_shade = self._needs_shade()
        await self._positioner.set_shutter(not needs_shade and (not self._is_parked or self._needs_a_look()))
        thermal, heat = self._thermal, self._monitors.heat
        if thermal is not None and thermal.is_cooling and self._monitors.is_behind_shutter:
            trouble = None  # the pyranometer only shows the shade
        is_about_heat = trouble is None or (
            thermal is not None and thermal.is_warming and trouble.monitor is heat
        )
        if trouble is not None and is_about_heat and heat is not None and heat.latest is not None:
            return Objection(f"the sample is warming in the beam, because {trouble.text}", heat)
        if trouble is None and thermal is not None and (thermal.is_cooling or thermal.is_warming):
            action = "cooling behind the shutter" if thermal.is_cooling else "warming in the beam"
            return Objection(
                f"the sample is {action}, so that it stays in its band during the next visit", heat
            )
        return trouble

    def _needs_shade(self) -> bool:
        if self._thermal is None:
            return False
        self._thermal.update(self._lit_s())
        return self._thermal.is_cooling

    def _lit_s(self) -> float:
        """Return for how long the sample has had all the warmth that the beam can give."""
        bench = self._bench
        faces_it = self._positioner.turntable.target_deg == 0 or bench.stage.entry.is_manual
        is_open = bench.guard.shade is None or bench.guard.is_shutter_open
        if not (faces_it and is_open and self._monitors.has_light):
            self._unlit_s = bench.clock()
        return bench.clock() - self._unlit_s

    def _needs_a_look(self) -> bool:
        """A pyranometer behind the shutter can see the lamp return only while the shutter is open."""
        light = self._monitors.light
        if light is None or not self._monitors.is_behind_shutter:
            return False
        if not self._limits.has_begun and not advice.is_lamp_off(light.band, light.latest or 0.0):
            return True  # advice on the lamp's level needs an unbroken view
        look_s = 2 * (light.response_time_s + IDLE_POLL_S)
        return light.band.holds(light.latest) or self._bench.clock() % (LOOK_EVERY_S + look_s) < look_s

    async def _wait(self, trouble: Objection) -> None:
        now_s, light = self._bench.clock(), self._monitors.light
        if self._waiting_since_s is None:
            self._waiting_since_s = now_s
            if self._has_measured:
                self._journal.add_event("hold", trouble.text)
            else:
                self._journal.add_event("warm-up", "waiting for steady light and temperature")
        self._progress["activity"] = "waiting" if self._limits.has_begun else "warming up"
        self._progress["hold"] = trouble.text
        await self._probe.switch_off()
        thermal, evidence_s = self._thermal, math.inf
        if thermal is not None and thermal.is_warming and trouble.monitor is self._monitors.heat:
            evidence_s = self._lit_s()  # time without light says nothing of how warm the sample can get
            if thermal.vain_warmings >= MOST_VAIN_WARMINGS:
                self._limits.give_advice(advice.about_cooling_on_the_way(self._monitors.all[-1].band))
        if not trouble.is_planned or self._has_measured:
            self._limits.wait(trouble, evidence_s)

        is_dark = trouble.monitor is light and not self._monitors.has_light
        if not is_dark and not self._is_parked:
            self._dark_since_s = math.inf
        self._dark_since_s = min(self._dark_since_s, now_s if is_dark else math.inf)
        waited_s = now_s - self._dark_since_s
        if is_dark and waited_s > PARK_AFTER_S and not self._is_parked:
            self._is_parked = True
            self._journal.add_event("parked", f"waiting in the safe state, because {trouble.text}")
        is_idle = is_dark and waited_s > LONG_WAIT_S
        if is_idle:
            self._monitors.is_lamp_warm = False
        self._monitors.set_idle(is_idle)
        await asyncio.sleep(IDLE_POLL_S if is_idle else WAIT_POLL_S)

    def _end_wait(self, step: Step) -> None:
        if self._waiting_since_s is not None:
            waited_s = self._bench.clock() - self._waiting_since_s
            self._journal.add_event("steady", f"going on at {step.target_deg:g}° after {waited_s:.0f} s")
            if waited_s > LONG_WAIT_S:
                self.needs_new_segment = True
                self._soaked_s = 0.0 if self._soaked_s >= self._soak_s else self._soaked_s
            if waited_s > LONG_WAIT_S or not self._monitors.is_lamp_warm or not self._has_measured:
                self._limits.restart()
        self._waiting_since_s, self._dark_since_s, self._progress["hold"] = None, math.inf, None
        self._monitors.is_lamp_warm = self._has_measured = self._limits.has_begun = True
        self._monitors.set_idle(False)
