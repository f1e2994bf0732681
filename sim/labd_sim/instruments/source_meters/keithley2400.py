"""A Keithley 2400 on RS-232, as a voltage source."""

from labd_sim.instruments.scpi import ScpiError, choice, number, switch
from labd_sim.instruments.source_meters.source_meter import MAINS_HZ, ScpiSourceMeter, point_time_s, range_for
from labd_sim.world import Output

# Current ranges above 100 mA, the highest voltage, and the voltage up to which the top range is allowed.
MODELS = {
    "2400": ((1.0,), 210.0, 21.0),
    "2401": ((1.0,), 21.0, 21.0),
    "2420": ((1.0, 3.0), 63.0, 21.0),
    "2425": ((1.0, 3.0), 105.0, 21.0),
    "2440": ((1.0, 5.0), 42.0, 10.5),
}
# The steps of the voltage protection. Above the last one there is no protection.
PROTECTIONS_V = {
    "2400": (20, 40, 60, 80, 100, 120, 160),
    "2401": (20,),
    "2420": (6, 12, 18, 24, 30, 36, 48),
    "2425": (10, 20, 30, 40, 50, 60, 80),
    "2440": (4, 8, 12, 16, 20, 24, 32),
}
OVER_RANGE = 1.05
FIELDS = ("VOLT", "CURR", "RES", "TIME", "STAT")
NOT_MEASURED = 9.91e37
function_name = choice("VOLTage[:DC]", "CURRent[:DC]", "RESistance")


class Keithley2400(ScpiSourceMeter):
    BAUD_RATE = 9600
    END_OF_COMMAND = b"[\r\n]"
    END_OF_REPLY = b"\r"
    BREAK = b"\x03"
    BREAK_REPLY = b"DCL\r"

    def identity(self) -> str:
        return f"KEITHLEY INSTRUMENTS INC.,MODEL {self.model},SIMULATED,C30   Mar 17 2006 09:29:29/A02  /K/J"

    def define(self) -> None:
        self.model = self.world.scenario.source_meter.model or "2400"
        high_ranges_a, self.max_v, self.full_current_v = MODELS.get(self.model, MODELS["2400"])
        self.ranges_a = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, *high_ranges_a)
        volts, amperes = number(-self.max_v, self.max_v), number(1e-9, OVER_RANGE * self.ranges_a[-1])
        self.setting(":OUTPut[:STATe]", "output", False, switch)
        self.setting(":OUTPut:SMODe", "off_state", "NORM", choice("HIMPedance", "NORMal", "ZERO", "GUARd"))
        self.setting(":ROUTe:TERMinals", "terminals", "FRON", choice("FRONt", "REAR"))
        self.setting(":SYSTem:RSENse", "four_wire", False, self._set_four_wire)
        self.setting(
            ":SYSTem:AZERo[:STATe]", "autozero", True, lambda text: text.upper() != "ONCE" and switch(text)
        )
        self.setting(":SYSTem:LFRequency", "mains", MAINS_HZ, lambda text: int(choice("50", "60")(text)))
        self.setting(":SOURce:FUNCtion[:MODE]", "source", "VOLT", choice("VOLTage", "CURRent"))
        self.setting(":SOURce:VOLTage:MODE", "mode", "FIX", choice("FIXed", "SWEep"))
        self.setting(":SOURce:VOLTage:RANGe", "range_v", 21.0, volts)
        self.setting(":SOURce:VOLTage:RANGe:AUTO", "auto_range_v", True, switch)
        self.setting(":SOURce:VOLTage[:LEVel][:IMMediate][:AMPLitude]", "level", 0.0, volts)
        self.setting(":SOURce:VOLTage:PROTection[:LEVel]", "protection", self.max_v, self._set_protection)
        self.setting(":SOURce:DELay:AUTO", "auto_delay", True, switch)
        self.setting(":SOURce:VOLTage:STARt", "start", 0.0, volts)
        self.setting(":SOURce:VOLTage:STOP", "stop", 0.0, volts)
        self.setting(":SOURce:SWEep:POINts", "points", 2500, lambda text: int(number(2, 2500)(text)))
        self.setting(":SOURce:SWEep:SPACing", "spacing", "LIN", choice("LINear"))
        self.setting(":SOURce:SWEep:RANGing", "sweep_range", "BEST", choice("BEST", "AUTO", "FIXed"))
        self.setting(":SOURce:DELay", "delay", 0.001, number(0, 9999))
        self.setting(":TRIGger:COUNt", "count", 1, lambda text: int(number(1, 2500)(text)))
        self.setting("[:SENSe]:FUNCtion:CONCurrent", "concurrent", True, switch)
        self.setting("[:SENSe]:FUNCtion[:ON]", "functions", "CURR", self._set_functions)
        self.setting(
            "[:SENSe]:CURRent[:DC]:PROTection[:LEVel]", "limit", 105e-6, lambda t: self._set_limit(amperes(t))
        )
        self.setting(
            "[:SENSe]:CURRent[:DC]:RANGe[:UPPer]", "range", 1e-4, lambda t: self._set_range(amperes(t))
        )
        self.setting("[:SENSe]:CURRent[:DC]:RANGe:AUTO", "auto_range", True, switch)
        for function in ("CURRent", "VOLTage"):
            self.setting(f"[:SENSe]:{function}[:DC]:NPLCycles", "nplc", 1.0, number(0.01, 10))
        self.setting(":FORMat:ELEMents[:SENSe]", "fields", ",".join(FIELDS), self._set_fields)
        self.command(":ABORt", lambda _: None)
        self.command(":READ?", self._read)
        self.command(":MEASure:CURRent[:DC]?", self._measure_current)

    def _drive_sample(self) -> None:
        state = self.state
        is_high_impedance = state["off_state"] == "HIMP"
        highest_v = state["protection"] * (
            1 + self.world.scenario.source_meter.protection_error_percent / 100
        )
        output = Output(state["output"], is_high_impedance, state["level"], state["four_wire"], highest_v)
        self.world.set_output(output, self.now_s)

    def _set_protection(self, text: str) -> float:
        """A value between two steps selects the lower one."""
        steps_v = PROTECTIONS_V.get(self.model, PROTECTIONS_V["2400"])
        wanted_v = self.max_v if text.upper() == "NONE" else abs(number(-self.max_v, self.max_v)(text))
        if wanted_v > steps_v[-1]:
            return self.max_v
        return float(max((step_v for step_v in steps_v if step_v <= wanted_v), default=steps_v[0]))

    def _range_for(self, current_a: float) -> float:
        return range_for(current_a / OVER_RANGE, self.ranges_a)

    def _set_four_wire(self, text: str) -> bool:
        self.state["output"] = False
        return switch(text)

    def _set_limit(self, limit_a: float) -> float:
        self.state["range"] = min(self.state["range"], self._range_for(limit_a))
        return limit_a

    def _set_range(self, current_a: float) -> float:
        range_a = self._range_for(current_a)
        if range_a > self._range_for(self.state["limit"]):
            raise ScpiError(824, "Cannot exceed compliance range")
        if range_a == self.ranges_a[-1] and self.state["range_v"] > self.full_current_v:
            raise ScpiError(826, "Attempt to exceed power limit")
        self.state["auto_range"] = False
        return range_a

    def _set_functions(self, text: str) -> str:
        names = [function_name(name) for name in text.split(",")]
        return ",".join(
            sorted({*names, *self.state["functions"].split(",")}) if self.state["concurrent"] else names[:1]
        )

    def _set_fields(self, text: str) -> str:
        named = {
            choice("VOLTage", "CURRent", "RESistance", "TIME", "STATus")(name) for name in text.split(",")
        }
        return ",".join(field for field in FIELDS if field in named)  # whatever order they were asked in

    def _measure_current(self, text: str) -> str:
        self.state.update(output=True, count=1, functions=self._set_functions("CURR"))  # unasked
        return self._read(text)

    def _read(self, _: str) -> str:
        state = self.state
        if not state["output"]:
            raise ScpiError(803, "Not permitted with OUTPUT off")
        if state["source"] != "VOLT":
            raise ScpiError(-221, "Settings conflict")  # the current source is not simulated
        self._drive_sample()
        levels = [state["level"]]
        if state["mode"] == "SWE":
            step_v = (state["stop"] - state["start"]) / (state["points"] - 1)
            levels = [state["start"] + index * step_v for index in range(state["points"])]
        return ",".join(self._measure(levels[index % len(levels)]) for index in range(state["count"]))

    def _measure(self, level_v: float) -> str:
        state = self.state
        functions = state["functions"]
        conversions = functions.count(",") + 1 + 2 * state["autozero"]
        self.now_s += point_time_s(state["delay"], state["nplc"], conversions) + 0.01 * state["auto_range"]
        range_a = self._range_for(state["limit"]) if state["auto_range"] else state["range"]
        clamp_a = min(state["limit"], OVER_RANGE * range_a)
        voltage_v, current_a, clamped, protected = self.world.measure(level_v, clamp_a, range_a, self.now_s)
        is_set = {
            2: state["terminals"] == "FRON",
            3: clamped and clamp_a == state["limit"],  # real compliance
            4: protected,
            11: "VOLT" in functions,
            12: "CURR" in functions,
            14: True,  # it sources voltage
            16: clamped and clamp_a != state["limit"],  # range compliance
            22: state["four_wire"],
        }
        status = sum(1 << bit for bit, holds in is_set.items() if holds)
        values = {
            "VOLT": voltage_v if "VOLT" in functions else level_v,
            "CURR": current_a if "CURR" in functions else NOT_MEASURED,
            "RES": NOT_MEASURED,
            "TIME": self.now_s,
            "STAT": status,
        }
        return ",".join(f"{values[field]:+.6E}" for field in state["fields"].split(","))
