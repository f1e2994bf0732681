"""One driver for every Modbus sensor: what differs between them is a register map."""

import contextlib
import functools
import math
import struct
from collections.abc import Sequence
from typing import Literal, Self

from pydantic import Field, model_validator

from labd_drivers.driver import Driver, DriverSettings
from labd_drivers.errors import Refused
from labd_drivers.roles import SensorSettings
from labd_drivers.transport.link import LinkSettings
from labd_drivers.transport.modbus import read_registers

FORMATS = {"u16": ">H", "s16": ">h", "u32": ">I", "s32": ">i", "f32": ">f"}
MOST_REGISTERS = 125


class Register(DriverSettings):
    """One number: ``raw · scale + offset``. Addresses count from 0, as on the wire."""

    address: int = Field(ge=0, le=0xFFFF)
    """It counts from 0. A manual's 30001 or 40001 is 0."""
    type: Literal["u16", "s16", "u32", "s32", "f32"] = "u16"
    low_word_first: bool = False
    scale: float = 1.0
    offset: float = 0.0
    """The value is raw × ``scale`` + ``offset``."""

    @functools.cached_property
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
    """For a check: the value, after the mask, must be one of those allowed."""

    def holds(self, block: bytes, first: int) -> bool:
        value = self.value(block, first)
        return math.isfinite(value) and (int(value) & self.mask) in self.allowed


class Quantity(Register):
    """A reading. All its registers are fetched in one request, so that they belong together."""

    decimals_address: int | None = Field(default=None, ge=0, le=0xFFFF)
    """For a reading: the register of a signed power of ten that divides it."""
    valid_if: list[Check] = Field(default_factory=list)
    missing_if: float | None = None
    """For a reading: checks that must hold, and the value that means "no probe"."""

    @model_validator(mode="after")
    def _fits_one_request(self) -> Self:
        _, count = _span(_registers_of(self))
        if count > MOST_REGISTERS:
            raise ValueError(
                f"its registers span {count} addresses, and one request takes {MOST_REGISTERS}; "
                "leave out the far one"
            )
        return self


class RegisterMap(DriverSettings):
    name: str = Field(default="Modbus sensor", pattern="^[ -~]+$")
    function: Literal[3, 4] = 4
    """The sensor's name, and the Modbus function."""
    irradiance: Quantity | None = None
    temperature: Quantity | None = None
    """The readings, in W/m² and °C. Each must lie with its checks within 125 registers."""
    model: Check | None = None
    serial_number: Register | None = None
    """A check at connection, and a register that is added to the identity."""

    @property
    def quantities(self) -> list[Quantity]:
        return [quantity for quantity in (self.irradiance, self.temperature) if quantity]

    @model_validator(mode="after")
    def _has_a_reading(self) -> Self:
        if not self.quantities:
            raise ValueError("a register map needs irradiance or temperature, such as { address = 0 }")
        return self


def _span(registers: Sequence[Register]) -> tuple[int, int]:
    """Returns the first address, and the number of addresses that one request needs for them all."""
    first = min(register.address for register in registers)
    return first, max(register.end for register in registers) - first


def _registers_of(quantity: Quantity) -> list[Register]:
    registers = [quantity, *quantity.valid_if]
    if quantity.decimals_address is None:
        return registers
    return [Register(address=quantity.decimals_address, type="s16"), *registers]


class ModbusSensor(Driver):
    class Settings(SensorSettings):
        unit: int = Field(default=1, ge=1, le=247)
        """The Modbus address. A new EKO has the last two digits of its serial number."""
        registers: RegisterMap
        """The register map. Only the driver ``modbus`` needs one."""

    LINK = LinkSettings(baud_rate=19200, parity="E", timeout_s=1.0)
    SHARES_LINK = True
    settings: Settings

    async def identify(self) -> str:
        registers = self.settings.registers
        # A reply names no register. So ask for a length that no other request has: then neither a late
        # reading can pass for this answer, nor a late copy of this answer for the serial number.
        others = [_registers_of(quantity) for quantity in registers.quantities]
        others += [[registers.serial_number]] if registers.serial_number else []
        first, count = _span([registers.model or registers.quantities[0]])
        while count in [_span(other)[1] for other in others]:
            count += 1
        identity = f"{registers.name}, unit {self.settings.unit}"
        model, serial = registers.model, registers.serial_number
        if model:
            block = await self._read(first, count, past_stale=True)
            if not model.holds(block, first):
                raise Refused(
                    f"register {first} holds {model.value(block, first):g}, which is no {registers.name}; "
                    "check the driver"
                )
            identity += f", type {model.value(block, first):.0f}"
        else:
            with contextlib.suppress(Refused):  # "no such register" is as good an answer here
                await self._read(first, count, past_stale=True)
        if serial:
            block = await self._read(*_span([serial]), past_stale=True)
            identity += f", serial {serial.value(block, serial.address):.0f}"
        return identity

    async def set_up(self) -> None:
        """Only tries the map out. Nothing is ever written to a sensor: its registers hold its calibration."""
        await self._read(*_span(_registers_of(self.settings.registers.quantities[0])))

    async def read_irradiance(self) -> float:
        return await self._read_quantity("irradiance", self.settings.registers.irradiance)

    async def read_temperature(self) -> float:
        return await self._read_quantity("temperature", self.settings.registers.temperature)

    async def _read_quantity(self, name: str, quantity: Quantity | None) -> float:
        if quantity is None:
            raise Refused(f"its register map has no {name}; add registers.{name} to its table")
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
