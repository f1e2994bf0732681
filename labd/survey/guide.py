"""Takes a survey on a connected bench, and leads the operator through it between the visits of its plan."""

from collections.abc import Collection, Mapping, Sequence

from labd.bench.connected import Bench
from labd.bench.operator import Request
from labd.bench.surveys import keep_survey
from labd.fitting.setup import Setup
from labd.model.facts import Fact, Facts, facts_in, resolve
from labd.protocol.definition import Protocol
from labd.store import queue, record
from labd.store.journal import Journal
from labd.store.runs import Run
from labd.survey.plan import (
    BLOCK_BEAM,
    HAS_LIP,
    LAMP,
    LEAVE_BEAM,
    LINEARITY,
    LIP,
    MASK,
    POLARISER,
    REAR,
    RULER,
    SCAN_ANGLES_DEG,
    SCREEN,
    UNBLOCK_BEAM,
    Choice,
    Entered,
    read_beam,
    read_polariser,
)
from labd.survey.result import findings_of, suits_the_scan
from labd.sweep.plan import Progress, Step
from labd.sweep.runner import BeamLost, Runner

USUAL_CELL_MM = 182.0  # the profile spans this if the cell's width is not known


class Guide:
    """Asks only for what is not yet known, so a resumed survey goes on where it stopped.

    ``stated`` holds the values from ``--set`` and from the bench file.
    """

    def __init__(
        self,
        bench: Bench,
        steps: Collection[str],
        plan: Sequence[Step],
        stated: Sequence[Fact],
        journal: Journal,
    ) -> None:
        self._bench = bench
        self._steps = steps
        self._last_step = plan[-1]
        self._facts = stated
        self._has_scan = any(
            step.kind == "point" and abs(step.target_deg) in SCAN_ANGLES_DEG for step in plan
        )
        self._stated = resolve(stated).setup.model_dump(exclude_none=True)
        self._journal = journal
        with journal.database.reading() as connection:
            self._answers = record.read_answers(connection, journal.run_id)

    async def begin(self) -> None:
        """Asks for the values that need no light. The bench is still in its safe state."""
        if self._answers.get(SCREEN):
            await self._note_screen(may_be_there=True)
        await self._ask_for_numbers("ruler", RULER)
        await self._ask_for_numbers("linearity", LINEARITY)

    async def end(self) -> None:
        """Asks what the lamp and the sample are. The answers say how to understand the scan."""
        if "lamp" in self._steps and "lamp_spectrum" not in self._stated:
            await self._ask_to_choose("lamp", LAMP)
        await self._ask_for_numbers("sample", MASK)
        if "sample" in self._steps:
            await self._ask_to_choose("rear", REAR)
        if self._has_scan and suits_the_scan(self._known()) and "stage_sine_error_deg" not in self._stated:
            await self._ask_to_choose(HAS_LIP, LIP)

    async def _ask_for_numbers(self, step: str, requests: Mapping[str, Request]) -> None:
        for key, request in requests.items():
            if step in self._steps and self._is_unknown(key):
                await self._record(key, (await self._bench.ask(request)).value)

    async def _ask_to_choose(self, key: str, choice: Choice) -> None:
        if self._is_unknown(key):
            await self._record(key, choice.meaning((await self._bench.ask(choice.request)).value))

    def _known(self) -> Facts:
        entered = {key: value for key, value in self._answers.items() if key in Setup.model_fields}
        return resolve([*self._facts, *facts_in({"setup": entered}, "survey")])

    async def before_visit(self, step: Step) -> bool:
        """Has the beam made ready for this visit. Returns False if the operator skips it."""
        if step.kind == "blocked":
            return await self._block_beam()
        if self._answers.get(SCREEN):
            await self._bench.ask(UNBLOCK_BEAM)
            await self._record(SCREEN, False)
            await self._note_screen(may_be_there=False)
        if step == self._last_step:
            await self._read_by_hand()
        return True

    async def _block_beam(self) -> bool:
        if self._answers.get(SCREEN, False) is False:
            await self._note_screen(may_be_there=True)
            answer = await self._bench.ask(BLOCK_BEAM)
            await self._record(SCREEN, None if answer.is_skipped else True)
            await self._note_screen(may_be_there=not answer.is_skipped)
        return bool(self._answers[SCREEN])

    async def _note_screen(self, *, may_be_there: bool) -> None:
        """Let the bench remember the screen, so that labd can remind of it however the survey ends."""
        change = queue.doubt_mount if may_be_there else queue.end_doubt
        await self._journal.commit(lambda connection: change(connection, self._bench.file.labels, "screen"))

    async def _read_by_hand(self) -> None:
        if "profile" in self._steps and self._is_unknown("beam_profile"):
            profile = await self._read_profile()
            await self._record("beam_profile", profile)
        is_wanted = "polariser" in self._steps and "beam_polarisation_percent" not in self._stated
        if is_wanted and self._is_unknown(POLARISER):
            polariser = await self._read_all([read_polariser(0), read_polariser(90)])
            await self._record(POLARISER, polariser)
        if self._answers.get("beam_profile") or self._answers.get(POLARISER):
            await self._bench.ask(LEAVE_BEAM)

    async def _read_profile(self) -> list[list[float]] | None:
        width_mm = (self._answers | self._stated).get("cell_width_mm") or USUAL_CELL_MM
        assert isinstance(width_mm, int | float)
        places_mm = [round(quarters * width_mm / 4, 2) for quarters in range(-2, 3)]
        readings = await self._read_all([read_beam(place_mm) for place_mm in places_mm])
        if readings is None:
            return None
        return [[place_mm, reading] for place_mm, reading in zip(places_mm, readings, strict=True)]

    async def _read_all(self, requests: Sequence[Request]) -> list[float] | None:
        """Asks for readings that are of use only together. Skipping one skips them all."""
        guard, readings = self._bench.guard, []
        shadings = guard.shadings
        for request in requests:
            answer = await self._bench.ask(request)
            if answer.value is None:
                return None
            if guard.shadings != shadings or guard.objection:
                raise BeamLost("the shutter was closed while the beam was read by hand, so labd asks again")
            readings.append(answer.value)
        return readings

    def _is_unknown(self, name: str) -> bool:
        return (
            name not in self._stated and name not in self._answers and self._known().applies(f"setup.{name}")
        )

    async def _record(self, name: str, value: Entered) -> None:
        self._answers[name] = value
        self._journal.add_answer(name, value)
        await self._journal.commit()


async def take_survey(
    bench: Bench, protocol: Protocol, plan: Sequence[Step], run: Run, journal: Journal, progress: Progress
) -> None:
    """Works as the runner does for an ordinary run. The caller makes the bench safe afterwards.

    The survey is stored before the run counts as completed. If that fails, resuming the run tries again.
    """
    with journal.database.reading() as connection:
        requested = record.read_facts(connection, run).requested
    # What only an earlier survey has measured is asked for again.
    stated = [*bench.file.facts(), *requested]
    guide = Guide(bench, protocol.template["metadata"]["survey_steps"], plan, stated, journal)
    await guide.begin()
    await Runner(bench, protocol, plan, run, journal, progress, before_visit=guide.before_visit).run()
    await bench.guard.set_beam(False)
    await guide.end()
    await journal.commit(lambda connection: keep_survey(connection, run, findings_of(connection, run).setup))
