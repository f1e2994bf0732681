"""Thorlabs SC10 shutter controller."""

import asyncio
import re

from labd_drivers.driver import Driver
from labd_drivers.errors import Reset, Stalled, Tripped
from labd_drivers.transport.link import LinkSettings

MANUAL_MODE = "1"
BLADE_POLL_S = 0.03
BLADE_POLLS = 20


class Sc10(Driver):
    LINK = LinkSettings(write_terminator="\r", read_terminator=">")

    async def identify(self) -> str:
        reply = await self.link.query_past_stale("id?", r"(?i)^id\?\r.*SC10")
        return " ".join(reply.removeprefix("id?").split())

    async def set_up(self) -> None:
        await self._send(f"mode={MANUAL_MODE}")

    async def set_open(self, wanted: bool) -> None:
        if wanted:
            await self.check_interlock()
        if wanted and await self._ask("mode?") != MANUAL_MODE:
            raise Reset("it is no longer in manual mode")
        # "ens" toggles, so it is sent only on a fresh answer, and never again unasked.
        if (await self._ask("ens?") == "1") != wanted:
            await self._send("ens")
        for _ in range(BLADE_POLLS):
            if await self.is_open() == wanted:
                return
            await asyncio.sleep(BLADE_POLL_S)
        if wanted:
            await self.check_interlock()
        if (await self._ask("ens?") == "1") != wanted:
            raise Reset("it did not keep its state")
        raise Stalled(f"the blade does not {'open' if wanted else 'close'}")

    async def is_open(self) -> bool:
        return await self._ask("closed?") == "0"

    async def check_interlock(self) -> None:
        if await self._ask("interlock?") == "1":
            raise Tripped(
                "its interlock is tripped, so the shutter cannot open. "
                "A person must check the bench and close the interlock circuit"
            )

    async def _send(self, command: str) -> None:
        await self.link.query(command, re.escape(command))  # the echo, and no error text after it

    async def _ask(self, command: str) -> str:
        return (await self.link.query(command, re.escape(command) + r"\s+\d"))[-1]
