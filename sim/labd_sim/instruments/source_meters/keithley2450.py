"""A Keithley 2450, 2460 or 2461 on the network, as a voltage source. Its trigger model is not simulated."""

from labd_sim.instruments.scpi import ScpiError, choice, number, switch
from labd_sim.instruments.source_meters.source_meter import (
    LEAKAGE_A,
    ScpiSourceMeter,
    point_time_s,
    range_for,
)
from labd_sim.world import Measured, Output

# For each voltage range, the highest current range.
_HIGH_CURRENT = {0.2: 7.0, 2.0: 7.0, 7.0: 7.0, 10.0: 5.0, 20.0: 4.0, 100.0: 1.0}
MODELS = {"2450": {0.02: 1.0, 0.2: 1.0, 2.0: 1.0, 20.0: 1.0, 200.0: 0.1}} | dict.fromkeys(
    ("2460", "2461"), _HIGH_CURRENT
)
PROTECTIONS_V = (2, 5, 10, 20, 40, 60, 80, 100, 120, 140, 160, 180)
OVER_RANGE = 1.05
off_state = choice("HIMPedance", "NORMal", "ZERO", "GUARd")
element = choice("SOURce", "READing", "RELative", "SOURSTATus")


class Keithley2450(ScpiSourceMeter):
    NO_ERROR = '0,"No error;0;0 0"'

    def identity(self) -> str:
        return f"KEITHLEY INSTRUMENTS,MODEL {self.model},SIMULATED,1.7.12b"

    def define(self) -> None:
        truth = self.world.scenario.source_meter
        self.model = truth.model or "2450"
        self.most_a = MODELS.get(self.model, MODELS["2450"])
        self.ranges_a = sorted({1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, *self.most_a.values()})
        self.top_v = OVER_RANGE * max(self.most_a)
        volts, amperes = number(-self.top_v, self.top_v), number(1e-9, OVER_RANGE * self.ranges_a[-1])
        self.command("*LANG?", lambda _: truth.language)
        self.setting(":OUTPut[:STATe]", "output", False, switch)
        for function, header in (("VOLT", "VOLTage"), ("CURR", "CURRent")):
            self.setting(f":OUTPut:{header}:SMODe", f"{function} off_state", "NORM", off_state)
        self.command(":OUTPut:SMODe", self._set_present_off_state)
        self.setting(":ROUTe:TERMinals", "terminals", "FRON", lambda t: self._cut(choice("FRONt", "REAR")(t)))
        self.setting(":SOURce:FUNCtion[:MODE]", "source", "VOLT", choice("VOLTage", "CURRent"))
        self.setting(":SOURce:VOLTage:RANGe", "range_v", 0.2, lambda t: self._set_range_v(volts(t)))
        self.setting(":SOURce:VOLTage:RANGe:AUTO", "auto_range_v", True, switch)
        self.setting(
            ":SOURce:VOLTage[:LEVel][:IMMediate][:AMPLitude]",
            "level",
            0.0,
            lambda t: self._set_level(volts(t)),
        )
        self.setting(":SOURce:VOLTage:ILIMit[:LEVel]", "limit", 105e-6, lambda t: self._set_limit(amperes(t)))
        protections = [f"PROT{step_v}" for step_v in PROTECTIONS_V if step_v < max(self.most_a)]
        self.setting(":SOURce:VOLTage:PROTection[:LEVel]", "protection", "NONE", choice(*protections, "NONE"))
        self.setting(":SOURce:VOLTage:READ:BACK", "read_back", True, switch)
        self.setting(":SOURce:VOLTage:DELay", "delay", 0.001, number(0, 10000))
        self.setting("[:SENSe]:FUNCtion[:ON]", "function", "CURR", choice("CURRent[:DC]", "VOLTage[:DC]"))
        sense = "[:SENSe]:CURRent[:DC]"
        self.setting(f"{sense}:RANGe[:UPPer]", "range", 1e-4, lambda t: self._set_range(amperes(t)))
        self.setting(f"{sense}:RANGe:AUTO", "auto_range", True, switch)
        self.setting(f"{sense}:RSENse", "four_wire", False, lambda t: self._cut(switch(t)))
        self.setting(f"{sense}:NPLCycles", "nplc", 1.0, number(0.01, 10))
        self.setting(f"{sense}:AZERo[:STATe]", "autozero", True, switch)
        self.command(":ABORt", lambda _: None)
        self.command(":READ?", self._read)

    def answer(self, line: str) -> str | None:
        if self.world.scenario.source_meter.language != "SCPI" and not line.lstrip().startswith("*"):
            return None  # only the common commands are the same in every language
        return super().answer(line)

    def _drive_sample(self) -> None:
        state = self.state
        is_high_impedance = state[f"{state['source']} off_state"] == "HIMP"
        highest_v = (
            self.top_v if state["protection"] == "NONE" else float(state["protection"].removeprefix("PROT"))
        )
        output = Output(state["output"], is_high_impedance, state["level"], state["four_wire"], highest_v)
        self.world.set_output(output, self.now_s)

    def _cut(self, value: object) -> object:
        self.state["output"] = False
        return value

    def _set_present_off_state(self, text: str) -> None:
        self.state[f"{self.state['source']} off_state"] = off_state(text)

    def _set_range_v(self, voltage_v: float) -> float:
        self.state["auto_range_v"] = False
        return range_for(voltage_v / OVER_RANGE, sorted(self.most_a))

    def _set_level(self, level_v: float) -> float:
        if not self.state["auto_range_v"] and abs(level_v) > OVER_RANGE * self.state["range_v"]:
            raise ScpiError(-222, "Parameter data out of range")
        return level_v

    def _set_limit(self, limit_a: float) -> float:
        if limit_a > OVER_RANGE * self.most_a[self.state["range_v"]] * 1.000001:
            raise ScpiError(-221, "Settings conflict")
        return limit_a

    def _set_range(self, current_a: float) -> float:
        range_a = range_for(current_a / OVER_RANGE, self.ranges_a)
        self.state.update(auto_range=False, limit=min(self.state["limit"], OVER_RANGE * range_a))
        return range_a

    def _read(self, text: str) -> str:
        state = self.state
        buffer, *names = text.split(",")
        if buffer.strip("\"' ") not in ("", "defbuffer1", "defbuffer2"):
            raise ScpiError(-224, "Illegal parameter value")
        if (state["source"], state["function"]) != ("VOLT", "CURR"):
            raise ScpiError(-221, "Settings conflict")  # nothing else is simulated
        self._drive_sample()
        conversions = 1 + state["read_back"] + 2 * state["autozero"]
        self.now_s += point_time_s(state["delay"], state["nplc"], conversions)
        point = Measured(0.0, LEAKAGE_A)  # with the output off, it reads all the same
        if state["output"]:
            range_a = range_for(state["limit"], self.ranges_a) if state["auto_range"] else state["range"]
            point = self.world.measure(state["level"], state["limit"], range_a, self.now_s)
        status = point.at_voltage_protection << 2 | point.at_current_limit << 5
        status |= state["four_wire"] << 6 | state["output"] << 7
        values = {
            "SOUR": f"{point.voltage_v if state['read_back'] else state['level']:.6E}",
            "READ": f"{point.current_a:.6E}",
            "REL": f"{self.now_s:.6f}",
            "SOURSTAT": str(status),
        }
        return ",".join(values[element(name)] for name in names or ["READ"])
