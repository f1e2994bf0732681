"""The roles on a bench, as structural protocols, and the settings that all drivers of a role share."""

from typing import Annotated, NamedTuple, Protocol, runtime_checkable

from pydantic import Field, NonNegativeFloat, PositiveFloat

from labd_drivers.driver import DriverSettings


class StageSettings(DriverSettings):
    speed_deg_s: float = Field(default=10.0, ge=0.01)
    acceleration_deg_s2: float = Field(default=20.0, ge=0.01)
    """How fast the stage moves."""

    @property
    def place_on_link(self) -> str:
        """The keys that tell this stage from another at the same address."""
        return ""

    @property
    def is_zeroed_by_hand(self) -> bool:
        """Whether homing needs a person."""
        return False


@runtime_checkable
class Stage(Protocol):
    """Angles are the stage's own, signed, and never wrapped. There is no relative move to send twice.

    A driver may also have ``read_position()``, which gives the controller's count with as few questions as
    possible, also while it is homing. labd follows each move with that, or else with ``read_angle``.
    """

    async def start_home(self) -> None: ...

    async def start_move(self, angle_deg: float) -> None: ...

    async def is_moving(self) -> bool:
        """Raises ``Stalled`` if the controller gave the move up."""

    async def read_angle(self) -> float:
        """Returns the actual position. Raises ``Reset`` if the controller has lost its home."""

    async def stop(self) -> None:
        """Stops the stage. It only writes, so it works on a link that is out of step."""


class SourceMeterSettings(DriverSettings):
    current_limit_a: PositiveFloat
    voltage_limit_v: PositiveFloat
    """Set these a little above Isc and Voc. The first also fixes one range for all angles."""
    nplc: float = Field(default=1.0, ge=0.01, le=10)
    source_delay_s: float = Field(default=0.005, ge=0, le=10)
    """The integration time in mains cycles, and the wait before each point."""
    four_wire: bool = True
    """The sample has sense leads."""


class IvPoint(NamedTuple):
    """Generated current is positive. A ``limited`` point reached a limit or overflowed: it is no measurement."""

    voltage_v: float
    current_a: float
    limited: bool = False


@runtime_checkable
class SourceMeter(Protocol):
    """Sources voltage only. ``set_up`` refuses limits outside the meter's envelope."""

    async def output_on(self) -> None:
        """Switches the output on, at 0 V."""

    async def output_off(self) -> None:
        """Switches the output off, into high impedance. It breaks off a sweep, and works out of step."""

    async def is_output_off(self) -> bool:
        """Returns True only if the output is off and in high impedance."""

    async def read_point(self, voltage_v: float) -> IvPoint: ...

    async def sweep(self, start_v: float, stop_v: float, points: int) -> list[IvPoint]:
        """Returns evenly spaced points, both ends included. Afterwards the output is on, at 0 V."""


ResponseTime = Annotated[float, Field(gt=0, le=600)]  # seconds to 95 % of a step


class SensorSettings(DriverSettings):
    response_time_s: ResponseTime = 2.0
    """The time to 95 % of a step, from the data sheet. An SMP3 or SMP6 needs about 12."""
    frozen_after_s: PositiveFloat | None = None
    """A value that does not change for this long is stale. Leave it off for a sensor with coarse steps."""


@runtime_checkable
class Pyranometer(Protocol):
    async def read_irradiance(self) -> float:
        """Returns W/m², or NaN if the sensor says that it has no valid value."""


@runtime_checkable
class Thermometer(Protocol):
    async def read_temperature(self) -> float:
        """Returns °C, or NaN if the sensor says that it has no valid value."""


@runtime_checkable
class Shutter(Protocol):
    async def set_open(self, wanted: bool) -> None:
        """Returns when the blade is there. Safe to call again after any failure."""

    async def is_open(self) -> bool: ...


class LampSettings(DriverSettings):
    warm_up_s: NonNegativeFloat = 60.0
    cool_down_s: NonNegativeFloat = 0.0
    """How long it must burn before a reading, and be off before it is lit. See the lamp's manual."""


@runtime_checkable
class Lamp(Protocol):
    """``identify`` and ``set_up`` leave the lamp as it is."""

    async def switch_on(self) -> None:
        """Returns when the lamp burns. Raises ``Tripped`` if it does not light."""

    async def switch_off(self) -> None: ...

    async def is_on(self) -> bool: ...


ROLES: dict[str, type] = {
    "stage": Stage,
    "source_meter": SourceMeter,
    "pyranometer": Pyranometer,
    "thermometer": Thermometer,
    "shutter": Shutter,
    "lamp": Lamp,
}

# The tables that a bench file can have, and the role of each. Two tables take a stage.
ROLE_OF_TABLE = {role: role for role in ROLES} | {"azimuth_stage": "stage"}


def methods_of(role: str) -> list[str]:
    """Returns the names of the methods that a driver needs for this role."""
    return [name for name in vars(ROLES[role]) if not name.startswith("_")]
