"""One instrument in its role: exclusive use of its link, its identity, and its faults with their likely causes."""

import asyncio
import math
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast

from labd_drivers import InstrumentError, Link, Refused, TransientError
from labd_drivers.errors import BadReply, LinkLost, NoReply

from labd.errors import LabdError

if TYPE_CHECKING:
    from labd.bench.file import Entry

Kind = TypeVar("Kind")  # the protocol of its driver

LONGEST_BACK_OFF_S = 10.0


def back_off_s(failures: int) -> float:
    """Returns how long to wait before the next attempt."""
    return min(0.25 * 2.0 ** min(failures, 10), LONGEST_BACK_OFF_S)


class InstrumentFault(LabdError):
    """A driver's error, with the instrument's role and address in front of its message."""

    def __init__(self, instrument: "Instrument[Any]", cause: InstrumentError) -> None:
        super().__init__(f"{instrument.label}: {cause}")
        self.instrument = instrument
        self.cause = cause
        self.is_transient = isinstance(cause, TransientError)
        self.needs_operator = cause.needs_operator


@dataclass(eq=False)
class Move:
    """A move of a stage, on the stage's own scale. Homing has no target."""

    start_deg: float | None
    target_deg: float | None
    began_s: float = 0.0
    fault: Exception | None = None  # why the guard has stopped it


class Latest:
    """The latest value of an instrument's channel, whoever has read it. NaN is no valid value."""

    def __init__(self, frozen_after_s: float | None, clock: Callable[[], float]) -> None:
        self.value = math.nan
        self.asked_s = -math.inf  # when somebody last tried to read it
        self.valid_s = self.changed_s = clock()
        self.is_frozen = self.is_invalid = False
        self._frozen_after_s = frozen_after_s or math.inf
        self._clock = clock

    def note_attempt(self) -> None:
        self.asked_s = self._clock()

    def note(self, value: float) -> None:
        if value != self.value:
            self.value, self.changed_s = value, self.asked_s
        self.is_frozen = self.asked_s - self.changed_s > self._frozen_after_s
        self.is_invalid = math.isnan(value) or self.is_frozen
        if not self.is_invalid:
            self.valid_s = self.asked_s


class Instrument(Generic[Kind]):
    """One table of the bench file, with its driver. Instruments on one link share ``link_lock``."""

    def __init__(
        self, entry: "Entry", link: Link, link_lock: asyncio.Lock, clock: Callable[[], float]
    ) -> None:
        self.entry = entry
        self.link = link
        self.label = f"{entry.role} ({entry.settings.address})"
        self.identity: str | None = None
        self.is_set_up = False
        self.is_secured: bool | None = (
            None  # whether it is in its safe state; None until labd has commanded it
        )
        self.latest = Latest(getattr(entry.settings, "frozen_after_s", None), clock)
        self.move: Move | None = None  # of a stage, until it is found at rest
        self.moves: asyncio.Queue[Move] = asyncio.Queue()  # for the guard
        self.driver = entry.driver_class(link, entry.settings)
        self._link_lock = link_lock
        self._clock = clock

    @property
    def warnings(self) -> list[str]:
        """What the driver found at set-up that the user must know, though the work can go on."""
        return [f"{self.label}: {warning}" for warning in self.driver.warnings]

    @asynccontextmanager
    async def use(self) -> AsyncIterator[Kind]:
        """Gives the driver, and keeps others off its link. After a fault, it must be set up again."""
        async with self._link_lock:
            try:
                yield cast(Kind, self.driver)
            except InstrumentError as error:
                self.is_set_up = False
                raise InstrumentFault(self, error) from error

    @asynccontextmanager
    async def lent(self) -> AsyncIterator[None]:
        """Gives its port to another link for a while. Afterwards it must be connected again."""
        async with self.use():
            self.is_set_up = False
            await self.link.close()
            yield

    async def identify(self, *, reopen: bool = False, in_a_hurry: bool = False) -> None:
        """Brings the link in step, and refuses an instrument that is not the one that answered before."""
        async with self.use():
            if reopen:
                await self.link.close()
            identity = await self.link.synchronise(self.driver.identify, in_a_hurry=in_a_hurry)
            if not (identity.isascii() and identity.isprintable()):
                raise self.link.bad_reply("its identity query", identity)
            if self.identity not in (None, identity):
                raise Refused(f"it is now '{identity}', but was '{self.identity}'")
            self.identity = identity

    def begin_move(self, start_deg: float | None, target_deg: float | None) -> Move:
        """Let the guard follow the move that this stage is about to be given."""
        self.move = Move(start_deg, target_deg, self._clock())
        self.moves.put_nowait(self.move)
        return self.move

    async def set_up(self) -> None:
        async with self.use():
            await self.driver.set_up()
            self.is_set_up = True


# By what the system or the VISA library says. Windows translates its words, so its errors are known by number.
PORT_CAUSES = (
    (("no visa backend", "please install", "no package found", "gpib_ctypes"),
     "there is no VISA backend for this bus: install the maker's VISA and set visa_library = \"@ivi\", "
     "or install the package that pyvisa-py names"),
    (("no such resource",), "address names no instrument of this visa_library"),
    (("nsup_oper",), "pyvisa-py cannot clear an instrument on this bus, as on USB: use its LAN port, "
     "or install the maker's VISA and set visa_library = \"@ivi\""),
    (("exclusively lock", "resource busy", "permissionerror(13,", "rsrc_busy", "rsrc_locked"),
     "another program has the port open; close it"),
    (("permission denied",), "you may not use this port: on Linux, join the group 'dialout' and log in again"),
    (("refused", "broken pipe", "unreachable", "timed out", "could not connect", "not known", "getaddrinfo failed",
      "winerror 10051", "winerror 10054", "winerror 10060", "winerror 10061", "winerror 10065"),
     "nothing listens there: check the host and port in address, and that the instrument is on"),
    (("invalid argument", "none, 87)"),
     "the port does not take these line settings: check parity, data_bits and baud_rate"),
    (("invalid resource", "inv_rsrc_name"), "address is no VISA resource name, such as TCPIP::host::5025::SOCKET"),
)  # fmt: skip


def explain(fault: InstrumentFault, *, names_it: bool = True) -> str:
    """Return a fault with its likely cause. The text begins with the instrument, unless a table names that."""
    text, cause = str(fault if names_it else fault.cause), likely_cause(fault)
    return f"{text}. Likely cause: {cause}" if cause else text


def likely_cause(fault: InstrumentFault) -> str | None:
    """Returns None if the fault's own message explains it."""
    entry, error = fault.instrument.entry, fault.cause
    link = entry.link
    line = f"{link.baud_rate} {link.data_bits}{link.parity}{link.stop_bits} (baud_rate, parity, stop_bits)"
    if isinstance(error, LinkLost):
        for signs, cause in PORT_CAUSES:
            if any(sign in str(error).lower() for sign in signs):
                return cause
        cause = "the address is wrong, or the adapter is unplugged"
        return f"{cause} (serial ports on this computer: {_ports_present()})" if entry.is_serial else cause
    if isinstance(error, NoReply):
        unit = getattr(entry.settings, "unit", None)
        suspects = ["it is off or at another address"]
        if entry.is_serial:
            suspects.append(f"its baud rate or framing is not {line}")
        if unit:
            suspects.append(f"its Modbus unit is not {unit}")
        else:
            suspects.append(f"it wants a terminator other than {link.write_terminator!r}")
        suspects.append(f"it is not an instrument for the driver '{entry.settings.driver}'")
        return "; or ".join(suspects)
    if isinstance(error, BadReply):
        text = error.received.decode("latin-1")
        if not (text.isascii() and "".join(text.split()).isprintable()):
            return f"its baud rate or framing is not {line}, or the line is noisy"
        if text.endswith(("\r", "\n")) and not text.endswith(link.read_terminator):
            return f"its replies end in {text[len(text.rstrip()) :]!r}; set read_terminator to that"
        return f"another model is at this address than the driver '{entry.settings.driver}' is for"
    return None


def _ports_present() -> str:
    try:
        from serial.tools.list_ports import comports

        return ", ".join(sorted(port.device for port in comports())) or "none"
    except Exception:  # this is only a hint, and must not hide the fault
        return "not known"
