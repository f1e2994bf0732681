"""One driver for every Modbus sensor: what differs between them is a register map."""

import math
import struct
from collections.abc import Iterable
from typing import Literal

from pydantic import Field

from labd_drivers.driver import Driver, DriverSettings
from labd_drivers.errors import Refused
from labd_drivers.link import LinkSettings
from labd_drivers.modbus import read_registers
from labd_drivers.roles import SensorSettings

FORMATS = {"u16": ">H", "s16": ">h", "u32": ">I", "s32": ">i", "f32": ">f"}


class Register(DriverSettings):
    """One number: ``raw · scale + offset``. Addresses count from 0, as on the wire."""

    address: int = Field(ge=0, le=0xFFFF)
    type: Literal["u16", "s16", "u32", "s32", "f32"] = "u16"
    low_word_first: bool = False
    scale: float = 1.0
    offset: float = 0.0

    @property
    def end(self) -> int:
        return self.address + struct.calcsize(FORMATS[self.type]) // 2

    def value(self, block: bytes, first: int) -> float:
        raw = block[2 * (self.address - first) : 2 * (self.end - first)]
        if self.low_word_first:
            raw = raw[2:] + raw[:2]
        return float(struct.unpack(FORMATS[self.type], raw)[0] * self.scale + self.offset)


class Check(Register):
    """A register whose value, after ``mask``, must be one of ``allowed``."""

    mask: int = 0xFFFFFFFF
    allowed: list[int]

    def holds(self, block: bytes, first: int) -> bool:
        return (int(self.value(block, first)) & self.mask) in self.allowed


class Quantity(Register):
    """A reading. All its registers are fetched in one request, so that they belong together."""

    decimals_address: int | None = Field(
        default=None, ge=0, le=0xFFFF
    )  # a signed power of ten that divides it
    valid_if: list[Check] = Field(default_factory=list)
    missing_if: float | None = None  # what the sensor reports where it has no probe


class RegisterMap(DriverSettings):
    name: str = "Modbus sensor"
    function: Literal[3, 4] = 4
    irradiance: Quantity | None = None
    temperature: Quantity | None = None
    model: Check | None = None  # read at connection; a sensor that fails it is refused
    serial_number: Register | None = None


def _span(registers: Iterable[Register]) -> tuple[int, int]:
    first, end = zip(*((register.address, register.end) for register in registers), strict=True)
    return min(first), max(end) - min(first)


def _registers_of(quantity: Quantity) -> list[Register]:
    decimals = (
        [] if quantity.decimals_address is None else [Register(address=quantity.decimals_address, type="s16")]
    )
    return [*decimals, quantity, *quantity.valid_if]


class ModbusSensor(Driver):
    class Settings(SensorSettings):
        unit: int = Field(default=1, ge=1, le=247)
        registers: RegisterMap

    LINK = LinkSettings(baud_rate=19200, parity="E", timeout_s=1.0)
    SHARES_LINK = True
    settings: Settings

    async def identify(self) -> str:
        registers = self.settings.registers
        quantities = [quantity for quantity in (registers.irradiance, registers.temperature) if quantity]
        if not quantities:
            raise Refused("its register map has neither irradiance nor temperature")
        # Ask for a length that no reading has, so that a late reading cannot pass for this answer.
        first, count = _span([registers.model or quantities[0]])
        while count in [_span(_registers_of(quantity))[1] for quantity in quantities]:
            count += 1
        block = await self._read(first, count, past_stale=True)
        identity = f"{registers.name}, unit {self.settings.unit}"
        if registers.model:
            model = int(registers.model.value(block, first))
            if not registers.model.holds(block, first):
                raise Refused(
                    f"register {first} holds {model}, which is no {registers.name}; check the driver"
                )
            identity += f", type {model}"
        if serial := registers.serial_number:
            block = await self._read(*_span([serial]), past_stale=True)
            identity += f", serial {serial.value(block, serial.address):.0f}"
        return identity

    async def set_up(self) -> None:
        """Nothing is ever written to a sensor: its registers hold its calibration."""

    async def read_irradiance(self) -> float:
        return await self._read_quantity("irradiance", self.settings.registers.irradiance)

    async def read_temperature(self) -> float:
        return await self._read_quantity("temperature", self.settings.registers.temperature)

    async def _read_quantity(self, name: str, quantity: Quantity | None) -> float:
        if quantity is None:
            raise Refused(f"its register map has no {name}")
        registers = _registers_of(quantity)
        first, count = _span(registers)
        block = await self._read(first, count)
        value = quantity.value(block, first)
        if value == quantity.missing_if or not all(check.holds(block, first) for check in quantity.valid_if):
            return math.nan
        decimals = 0.0 if quantity.decimals_address is None else registers[0].value(block, first)
        return value / 10 ** int(decimals) if abs(decimals) < 10 else math.nan

    async def _read(self, first: int, count: int, *, past_stale: bool = False) -> bytes:
        unit, function = self.settings.unit, self.settings.registers.function
        return await read_registers(self.link, unit, function, first, count, past_stale=past_stale)
