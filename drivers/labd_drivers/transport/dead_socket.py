"""Frees the LAN port of a Keithley when a computer that died still holds it.

These meters end all their connections when anyone connects to their port 5030.
"""

import asyncio
import contextlib
import re

from pydantic import Field

from labd_drivers.driver import DriverSettings
from labd_drivers.transport.link import Link, trace

KEITHLEY_PORTS = (None, "5025")  # VXI-11 at its usual place, and the raw socket
DEAD_SOCKET_PORT = 5030
LAN_ADDRESS = re.compile(r"(?i)(?:TCPIP\d*::|socket://)([\w.-]+)(?:(?:::?|,)(\d+))?(?:::|$)")


class DeadSocketSettings(DriverSettings):
    dead_socket_port: int | None = Field(default=None, ge=0, le=65535)
    """The port that frees a blocked LAN port. It is 5030 for the usual addresses, and 0 means never."""


def dead_socket_of(address: str, chosen_port: int | None) -> tuple[str, int] | None:
    """Returns the host and the port that free this address, if there are any.

    With another port in the address, or a GPIB gateway, the host is an adapter and not the meter. labd then
    connects to a second port only if the bench file names it.
    """
    parts = LAN_ADDRESS.match(address)
    if parts is None or chosen_port == 0:
        return None
    if chosen_port is not None:
        return parts[1], chosen_port
    if parts[2] in KEITHLEY_PORTS and "::gpib" not in address.lower():
        return parts[1], DEAD_SOCKET_PORT
    return None


def free_when_unreachable(link: Link, settings: DeadSocketSettings) -> None:
    """Makes the link free the meter's port after an identity query without an answer."""
    target = dead_socket_of(link.address, settings.dead_socket_port)
    if target is None:
        return

    async def free() -> None:
        await link.close()  # the meter ends this connection too
        trace.debug("%s: connecting to port %d, to end a dead connection", link.address, target[1])
        with contextlib.suppress(OSError):  # the meter may be off
            async with asyncio.timeout(link.settings.timeout_s):
                reader, writer = await asyncio.open_connection(*target)
                with contextlib.closing(writer):
                    # The meter acts when this connection closes, and then it closes its own side.
                    writer.write_eof()
                    await reader.read(1)

    link.when_unreachable = free
