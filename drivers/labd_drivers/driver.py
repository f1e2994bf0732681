"""What every driver has, whatever its role."""

from abc import ABC, abstractmethod
from typing import ClassVar

from pydantic import BaseModel, ConfigDict

from labd_drivers.transport.link import Link, LinkSettings


class DriverSettings(BaseModel):
    """A driver's own keys in the bench file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Driver(ABC):
    """Speaks one instrument's wire protocol. It never retries: labd reconnects and takes the point again."""

    Settings: ClassVar[type[DriverSettings]] = DriverSettings
    LINK: ClassVar[LinkSettings] = LinkSettings()
    SHARES_LINK: ClassVar[bool] = False  # True where several roles may have one address, as on RS-485
    HAS_LINK: ClassVar[bool] = True  # False where labd opens no port, so that no address is needed
    ISC_ONLY: ClassVar[bool] = False  # True for a sample's meter that cannot set a voltage

    def __init__(self, link: Link, settings: DriverSettings) -> None:
        self.link = link
        self.settings = settings
        self.warnings: list[str] = []  # sentences for the user, which ``set_up`` may leave here

    @classmethod
    def link_defaults(cls, settings: DriverSettings) -> LinkSettings:
        """Returns ``LINK``, unless the driver's settings choose among models that differ."""
        return cls.LINK

    @abstractmethod
    async def identify(self) -> str:
        """Returns the model and the serial number. Passes over stale replies, and changes no setting."""

    @abstractmethod
    async def set_up(self) -> None:
        """Configures the instrument from any state, without moving anything or turning an output on."""

    def advice(self) -> list[str]:
        """Returns sentences about its settings for ``labd check``. Unlike a warning, they do not mark a result."""
        return []

    async def check_interlock(self) -> None:  # noqa: B027  (most instruments have none)
        """Raises Tripped if an interlock keeps the instrument from working. It only asks."""

    async def release(self) -> None:  # noqa: B027  (most instruments need nothing)
        """Gives the instrument back to its front panel, when labd has finished with it. It only writes."""
