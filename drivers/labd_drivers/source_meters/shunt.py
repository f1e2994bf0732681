"""The sample's current, read as a voltage on a multimeter: across a shunt, or behind an amplifier."""

import math
from abc import abstractmethod
from typing import Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from labd_drivers.errors import Refused
from labd_drivers.roles import IvPoint, SourceMeterSettings
from labd_drivers.sensors.multimeter import Multimeter, MultimeterSettings, voltage_range_v

HIGHEST_RANGE_V = 100.0


class CurrentMeterSettings(MultimeterSettings, SourceMeterSettings):
    """``current_limit_a`` only chooses the multimeter's range here. Nothing limits the current."""

    nplc: Literal[1, 10] = 1
    voltage_limit_v: PositiveFloat = 1.0  # not used, because nothing is sourced
    voc_v: PositiveFloat = 0.6
    """Nothing is sourced, so the voltage limit is not used. This meter cannot measure the sample's Voc."""

    @property
    @abstractmethod
    def volts_per_ampere(self) -> float:
        """The multimeter's reading for one ampere of generated current."""

    @property
    @abstractmethod
    def load_ohm(self) -> float:
        """The resistance that the sample works into."""

    @model_validator(mode="after")
    def _fits_a_range(self) -> Self:
        highest_v = abs(self.volts_per_ampere) * self.current_limit_a
        if highest_v > HIGHEST_RANGE_V:
            raise ValueError(
                f"current_limit_a = {self.current_limit_a:g} would give {highest_v:g} V at the multimeter, "
                f"and labd reads at most {HIGHEST_RANGE_V:g} V; check the values and their units"
            )
        return self


class CurrentMeter(Multimeter):
    """Fills the source meter's role with Isc only. It has no output, so the sample is always loaded."""

    ISC_ONLY = True
    settings: CurrentMeterSettings

    def _function_and_range(self) -> tuple[str, float]:
        return "VOLT:DC", voltage_range_v(abs(self.settings.volts_per_ampere) * self.settings.current_limit_a)

    async def output_on(self) -> None:
        await self._require_no_power_cycle()

    async def output_off(self) -> None:
        """There is no output to switch."""

    async def is_output_off(self) -> bool:
        return True

    async def read_point(self, voltage_v: float) -> IvPoint:
        """Returns the current, with the voltage that the load leaves across the sample."""
        if voltage_v != 0:
            raise Refused("it measures Isc only, and cannot set a voltage")
        settings = self.settings
        current_a = await self._read() / settings.volts_per_ampere
        if math.isnan(current_a):  # the range has overflowed
            return IvPoint(0.0, settings.current_limit_a, limited=True)
        return IvPoint(current_a * settings.load_ohm, current_a, abs(current_a) > settings.current_limit_a)

    async def sweep(self, start_v: float, stop_v: float, points: int) -> list[IvPoint]:
        raise Refused("it measures Isc only, and cannot take an I-V curve")


class Shunt(CurrentMeter):
    class Settings(CurrentMeterSettings):
        resistance_ohm: PositiveFloat
        lead_resistance_ohm: float = Field(default=0.0, ge=0)
        """Of the shunt, and of both current leads together."""
        temperature_coefficient_ppm_per_k: float = Field(default=50.0, ge=-5000, le=5000)
        heating_k_per_w: float = Field(default=10.0, ge=0)
        """From the shunt's data sheet."""

        @property
        def volts_per_ampere(self) -> float:
            return self.resistance_ohm

        @property
        def load_ohm(self) -> float:
            return self.resistance_ohm + self.lead_resistance_ohm


class Transimpedance(CurrentMeter):
    class Settings(CurrentMeterSettings):
        gain_v_per_a: float
        """It is negative if a lit sample gives a negative voltage."""
        input_resistance_ohm: float = Field(default=0.0, ge=0)
        """The sample works into this."""

        @property
        def volts_per_ampere(self) -> float:
            return self.gain_v_per_a

        @property
        def load_ohm(self) -> float:
            return self.input_resistance_ohm

        @model_validator(mode="after")
        def _has_gain(self) -> Self:
            if self.gain_v_per_a == 0:
                raise ValueError("gain_v_per_a cannot be 0")
            return self
