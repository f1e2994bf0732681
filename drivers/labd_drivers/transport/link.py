"""Questions and answers over a port, kept in step: a late reply never answers the next question.

A link is in one of three states.

    closed       -- open() -->                              out of step
    out of step  -- synchronise() gets the identity -->     in step
    in step      -- a question fails or is cancelled -->    out of step
    any state    -- close(), or the port fails -->          closed

These are its rules.

1. A question is allowed only in step. Most replies do not say which question they answer. After a question
   without an answer, the next bytes could be that late answer.
2. A command that expects no reply is allowed on any open link. So "output off" never waits for an
   instrument that has stopped answering.
3. Only ``synchronise`` brings a link in step. It discards what has arrived, and asks for the identity.
   An instrument answers in order, so everything stale comes before the identity.

A stream (a serial line or a socket) is emptied by reading until it is quiet. A message bus (GPIB, VXI-11 or
USB) is emptied by a device clear. That also erases the commands that the instrument has not yet obeyed, so
a bus has two more rules.

4. If a question is unanswered, the device clear is sent before the next command, and never after it.
5. There is no second clear until another question has been asked. The answer to that question proves that
   all earlier commands were obeyed. If no answer comes, the caller must send its command again.
"""

import asyncio
import logging
import math
import re
from collections.abc import Awaitable, Callable
from typing import Literal, Protocol, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from labd_drivers.errors import BadReply, LinkLost, NoReply

trace = logging.getLogger("labd_drivers.trace")

QUIET_S = 0.05
LONGEST_QUIET_S = 10.0
MAX_REPLY_BYTES = 1_000_000
IDLE_BYTES = b" \t\r\n\x00\xff"  # a line at rest can deliver these, and they are no reply

Result = TypeVar("Result")


class LinkSettings(BaseModel):
    """How the bytes travel. A driver has its defaults; the bench file may change any."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    baud_rate: int = Field(default=9600, gt=0)
    data_bits: Literal[7, 8] = 8
    parity: Literal["N", "E", "O"] = "N"
    stop_bits: Literal[1, 2] = 1
    flow_control: Literal["none", "rts_cts", "dsr_dtr", "xon_xoff"] = "none"
    write_terminator: str = "\n"
    read_terminator: str = Field(default="\n", min_length=1)
    timeout_s: float = Field(default=2.0, gt=0, le=60)
    """Each driver has its own defaults. For an I-V curve, labd adds its duration to the timeout."""
    visa_library: str = "@py"
    """``@ivi`` is a maker's VISA. USB needs one, and GPIB usually does."""


class Port(Protocol):
    """Moves bytes. Every failure is an ``OSError``."""

    @property
    def is_stream(self) -> bool:
        """True for serial lines and sockets; False for buses that carry whole messages, such as GPIB."""

    async def open(self) -> None: ...

    async def close(self) -> None: ...

    async def write(self, data: bytes) -> None: ...

    async def read(self, timeout_s: float) -> bytes:
        """Returns the first bytes that arrive, or no bytes after the timeout."""

    async def device_clear(self) -> None:
        """Cancels the operation, and erases the commands and replies that wait. Only a bus has this."""


class Link:
    """One connection. After a failed or cancelled question, it refuses others until ``synchronise``."""

    def __init__(self, address: str, port: Port, settings: LinkSettings) -> None:
        self.address = address
        self.settings = settings
        self.in_step = False
        self.port = port
        self.when_unreachable: Callable[[], Awaitable[None]] | None = None  # a driver's way to help
        self._is_open = False
        self._received = bytearray()
        self._heard_s = -math.inf
        self._first_unanswered_s: float | None = None
        # These two are for a bus. They describe the instrument, so they outlive close().
        self._is_answered = False
        self._has_asked_since_clear = True

    async def open(self) -> None:
        if not self._is_open:
            await self._on_port(self.port.open())
            self._is_open = True

    async def close(self) -> None:
        self.in_step = self._is_open = False
        self._received.clear()
        await self.port.close()

    async def synchronise(self, identify: Callable[[], Awaitable[str]], *, in_a_hurry: bool = False) -> str:
        """Brings the link in step, and returns the identity.

        ``in_a_hurry`` is for the safe state. It does not wait for the answer to an earlier attempt, which
        may then still come, and fail the next question.
        """
        try:
            return await self._synchronise(identify, in_a_hurry)
        except (NoReply, LinkLost):
            if self.when_unreachable is not None:
                await self.when_unreachable()
            raise

    async def _synchronise(self, identify: Callable[[], Awaitable[str]], in_a_hurry: bool) -> str:
        await self.open()
        await self._drain(QUIET_S)
        now_s = asyncio.get_running_loop().time()
        if self._first_unanswered_s is None:
            self._first_unanswered_s = now_s
        self.in_step = True
        try:
            identity = await identify()
            # That may have answered an earlier attempt; if so, ours follows by the time between the two.
            longest_s = 0.0 if in_a_hurry else LONGEST_QUIET_S
            await self._drain(QUIET_S + min(now_s - self._first_unanswered_s, longest_s))
        except BaseException:
            self.in_step = False
            raise
        if not in_a_hurry:
            self._first_unanswered_s = None
        return identity

    def transfer_s(self, byte_count: int) -> float:
        """Returns an upper bound on the time that these bytes take on the wire, for timeouts."""
        return byte_count * 12 / self.settings.baud_rate

    async def keep_silence(self, duration_s: float) -> None:
        """Returns when nothing has been received for that long."""
        left_s = self._heard_s + duration_s - asyncio.get_running_loop().time()
        if left_s > 0:
            await asyncio.sleep(left_s)

    async def interrupt(self, break_bytes: bytes) -> None:
        """Cancels what the instrument is doing: by its own break bytes, or on a bus by a device clear."""
        if self.port.is_stream:
            await self.write_bytes(break_bytes)
        else:
            await self._clear_bus()

    async def write_bytes(self, data: bytes) -> None:
        """Sends bytes, and expects no reply. This is allowed out of step too."""
        if not self.port.is_stream and not self._is_answered:
            await self._clear_bus()
        trace.debug("%s > %r", self.address, data)
        await self._on_port(self.port.write(data))

    async def write(self, command: str) -> None:
        await self.write_bytes(self._encode(command))

    async def exchange(
        self,
        request: bytes,
        take_reply: Callable[[bytearray], Result | None],
        *,
        extra_s: float = 0.0,
        unsolicited: bool = False,
    ) -> Result:
        """Sends ``request``, then offers the bytes received to ``take_reply`` until it returns the reply.

        ``take_reply`` removes what it has used from the buffer, and returns None while it needs more.
        ``extra_s`` lengthens the timeout. ``unsolicited`` is for instruments that also speak unasked.
        """
        if not self.in_step:
            raise BadReply("an earlier question was left unanswered")
        self.in_step = False
        if not unsolicited and self.port.is_stream:
            await self._receive(0)
            stale = bytes(self._received.strip(IDLE_BYTES))
            if stale:
                raise BadReply(f"sent {_shown(stale[:80])} unasked", stale)
            self._received.clear()
        try:
            await self.write_bytes(request)
        finally:  # a write that is cancelled may still arrive
            self._is_answered, self._has_asked_since_clear = False, True
        reply = await self._await_reply(request, take_reply, self.settings.timeout_s + extra_s)
        self.in_step = self._is_answered = True
        return reply

    async def _await_reply(
        self, request: bytes, take_reply: Callable[[bytearray], Result | None], timeout_s: float
    ) -> Result:
        clock = asyncio.get_running_loop().time
        deadline_s = clock() + timeout_s
        heard, is_overdue = b"", False
        while True:
            reply = take_reply(self._received)
            if reply is not None:
                return reply
            left_s = deadline_s - clock()
            # One more look after the deadline: the delay may have been this computer's own.
            data = b"" if is_overdue else await self._receive(max(left_s, 0.0))
            heard = heard or data
            if is_overdue or len(self._received) > MAX_REPLY_BYTES:
                if not heard:
                    raise NoReply(f"no reply to {_shown(request)} within {timeout_s:.3g} s")
                heard = bytes(self._received) or heard
                raise BadReply(f"answered {_shown(request)} with {_shown(heard[:120])}", heard)
            is_overdue = left_s <= 1e-6

    async def query(self, command: str, pattern: str = ".*", *, extra_s: float = 0.0) -> str:
        """Returns the line that answers ``command``. It must match the regular expression ``pattern``."""
        line = await self.exchange(self._encode(command), self.take_line, extra_s=extra_s)
        if not re.fullmatch(pattern, line):
            raise self.bad_reply(command, line)
        return line

    async def query_numbers(self, command: str, count: int, *, extra_s: float = 0.0) -> list[float]:
        """Returns exactly ``count`` numbers, which commas or tabs separate in the reply."""
        line = await self.query(command, extra_s=extra_s)
        try:
            numbers = [float(field) for field in re.split("[,\t]", line)]
        except ValueError:
            numbers = []
        if len(numbers) != count or not all(map(math.isfinite, numbers)):
            raise self.bad_reply(command, line)
        return numbers

    async def query_number(self, command: str, *, extra_s: float = 0.0) -> float:
        return (await self.query_numbers(command, 1, extra_s=extra_s))[0]

    async def query_past_stale(self, command: str, pattern: str) -> str:
        """Returns the first line that holds ``pattern``, and passes over the others. It is for ``identify``."""
        passed_over: list[str] = []

        def take_match(received: bytearray) -> str | None:
            for line in iter(lambda: self.take_line(received), None):
                if re.search(pattern, line):
                    return line
                passed_over.append(line)
            return None

        try:
            return await self.exchange(self._encode(command), take_match, unsolicited=True)
        except BadReply:
            if passed_over:
                raise self.bad_reply(command, passed_over[-1]) from None
            raise

    async def unasked_lines(self) -> list[str]:
        """Returns the whole lines that have arrived, without waiting. It is for instruments that speak unasked."""
        while await self._receive(0) and len(self._received) <= MAX_REPLY_BYTES:
            pass
        return list(iter(lambda: self.take_line(self._received), None))

    def take_line(self, received: bytearray) -> str | None:
        """Removes the first line that is not blank from the buffer, and returns it."""
        terminator = self.settings.read_terminator.encode()
        while terminator in received:
            end = received.find(terminator)
            line = received[:end].strip(b"\r\n \x11\x13").decode("latin-1")
            del received[: end + len(terminator)]
            if line:
                return line
        return None

    def bad_reply(self, command: str, line: str) -> BadReply:
        """Returns the error for a reply that makes no sense. What follows it cannot be trusted either."""
        self.in_step = self._is_answered = False
        return BadReply(f"answered {command!r} with {line[:120]!a}", line.encode("latin-1"))

    def _encode(self, command: str) -> bytes:
        return (command + self.settings.write_terminator).encode("ascii")

    async def _receive(self, timeout_s: float) -> bytes:
        data = await self._on_port(self.port.read(timeout_s))
        if data:
            trace.debug("%s < %r", self.address, data)
            self._received += data
            if not self.port.is_stream:  # a bus marks the end of a message itself
                self._received += self.settings.read_terminator.encode()
            self._heard_s = asyncio.get_running_loop().time()
        return data

    async def _drain(self, quiet_s: float) -> None:
        if self.port.is_stream:
            clock = asyncio.get_running_loop().time
            deadline_s = clock() + 2 * quiet_s + self.settings.timeout_s
            while await self._receive(quiet_s):
                if clock() > deadline_s:
                    last = bytes(self._received[-80:])
                    raise BadReply(f"keeps sending unasked, last {_shown(last)}", last)
        elif not self._is_answered:
            await self._clear_bus()
        self._received.clear()

    async def _clear_bus(self) -> None:
        if self._has_asked_since_clear:
            trace.debug("%s > device clear", self.address)
            await self._on_port(self.port.device_clear())
            self._has_asked_since_clear = False

    async def _on_port(self, operation: Awaitable[Result]) -> Result:
        try:
            return await operation
        except OSError as error:
            self.in_step = self._is_open = False
            raise LinkLost(str(error)) from error


def _shown(data: bytes) -> str:
    text = data.decode("latin-1")
    return repr(text) if text.isascii() and "".join(text.split()).isprintable() else data.hex(" ")
