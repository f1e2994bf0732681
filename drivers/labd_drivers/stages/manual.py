"""A stage that a person turns by hand."""

from collections.abc import Awaitable, Callable

from pydantic import Field

from labd_drivers.driver import Driver
from labd_drivers.errors import Refused, Reset
from labd_drivers.roles import StageSettings


class ManualStage(Driver):
    """Asks a person for each move, and keeps the angle that the person read on the scale.

    The owner of the driver sets ``ask``. It is given the wanted angle, and returns the angle that was read.
    """

    class Settings(StageSettings):
        resolution_deg: float = Field(default=0.5, gt=0, le=5)
        """The smallest step that you can read. It goes into the budget."""

    HAS_LINK = False
    settings: Settings
    ask: Callable[[float], Awaitable[float]] | None = None
    _angle_deg: float | None = None

    async def identify(self) -> str:
        return "Stage turned by hand"

    async def set_up(self) -> None:
        """There is nothing to set up."""

    async def start_home(self) -> None:
        """Forgets the last angle. A scale needs no homing."""
        self._angle_deg = None

    async def start_move(self, angle_deg: float) -> None:
        """Waits for the person, without a time limit."""
        if self.ask is None:
            raise Refused("it is turned by hand, and there is nobody to ask")
        self._angle_deg = None
        self._angle_deg = await self.ask(angle_deg)

    async def is_moving(self) -> bool:
        return False

    async def read_angle(self) -> float:
        if self._angle_deg is None:
            raise Reset("nobody has read its scale yet")
        return self._angle_deg

    async def stop(self) -> None:
        """There is no motor to stop."""
