"""A Keysight B2901 or B2902 on the network, as a voltage source. Only the channel with the sample is simulated."""

import re

from labd_sim.instruments.scpi import ScpiError, choice, number, switch
from labd_sim.instruments.source_meters.source_meter import ScpiSourceMeter, point_time_s, range_for
from labd_sim.world import Output

RANGES_V = (0.2, 2.0, 20.0, 200.0)
RANGES_A = (1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1.0, 1.5, 3.0)
TOP_V, TOP_A, OVER_RANGE = 210.0, 3.03, 1.05
SENSE_GAP_V = 3.0  # the most that it puts between a force lead and its sense lead
NO_VALUE = 9.91e37
ELEMENTS = ("VOLT", "CURR", "RES", "TIME", "STAT", "SOUR")  # in the order of a reply
element = choice("VOLTage", "CURRent", "RESistance", "TIME", "STATus", "SOURce")


class B2900(ScpiSourceMeter):
    NO_ERROR = '+0,"No error"'

    def identity(self) -> str:
        model = self.world.scenario.source_meter.model or "B2902A"
        return f"Keysight Technologies,{model},SIMULATED,3.4.2011.5100"

    def define(self) -> None:
        self.channel = str(self.options.get("channel", 1))
        volts, amperes = number(-TOP_V, TOP_V), number(1e-9, TOP_A)
        self.setting(":OUTPut[:STATe]", "output", False, switch)
        self.setting(":OUTPut:OFF:MODE", "off_state", "ZERO", choice("HIZ", "NORMal", "ZERO"))
        self.setting(":OUTPut:ON:AUTO", "auto_on", True, switch)
        self.setting("[:SOURce]:FUNCtion:MODE", "source", "VOLT", choice("VOLTage", "CURRent"))
        self.setting("[:SOURce]:VOLTage:RANGe:AUTO", "auto_range_v", True, switch)
        self.setting(
            "[:SOURce]:VOLTage:RANGe", "range_v", 2.0, lambda t: range_for(volts(t) / OVER_RANGE, RANGES_V)
        )
        self.setting("[:SOURce]:VOLTage[:LEVel][:IMMediate][:AMPLitude]", "level", 0.0, volts)
        self.command(":SENSe:FUNCtion[:ON]", lambda _: None)
        sense = ":SENSe:CURRent[:DC]"
        self.setting(f"{sense}:PROTection[:LEVel]", "limit", 1e-4, amperes)
        self.setting(f"{sense}:RANGe:AUTO", "auto_range", True, switch)
        self.setting(f"{sense}:RANGe[:UPPer]", "range", 1e-4, lambda t: range_for(amperes(t), RANGES_A))
        self.setting(f"{sense}:NPLCycles", "nplc", 0.1, number(4e-4, 100))
        self.setting(":SENSe:REMote", "four_wire", False, switch)
        self.setting(":FORMat:ELEMents:SENSe", "elements", ",".join(ELEMENTS), self._order)
        self.command(":STATus:QUEStionable:CONDition?", lambda _: "+0")
        self.command(":READ?", self._read)

    def answer(self, line: str) -> str | None:
        nodes = re.findall(r"(?i)\b(?:OUTP|SOUR|SENS)[a-z]*(\d?)(?=[:? ])", line.partition(":FORM")[0])
        if any((channel or "1") != self.channel for channel in nodes):
            self.errors.append('-114,"Header suffix out of range"')
            return None
        return super().answer(re.sub(r"(?i)\b((?:OUTP|SOUR|SENS)[a-z]*)\d", r"\1", line))

    def _drive_sample(self) -> None:
        state = self.state
        highest_v = abs(state["level"]) + 2 * SENSE_GAP_V
        output = Output(
            state["output"], state["off_state"] == "HIZ", state["level"], state["four_wire"], highest_v
        )
        self.world.set_output(output, self.now_s)

    @staticmethod
    def _order(text: str) -> str:
        return ",".join(sorted(map(element, text.split(",")), key=ELEMENTS.index))

    def _read(self, text: str) -> str:
        state = self.state
        if (text or "(@1)") != f"(@{self.channel})" or state["source"] != "VOLT":
            raise ScpiError(-221, "Settings conflict")  # nothing else is simulated
        state["output"] |= state["auto_on"]
        self._drive_sample()
        self.now_s += point_time_s(0.0, state["nplc"], 1)
        values = dict.fromkeys(ELEMENTS, NO_VALUE) | {"TIME": self.now_s, "STAT": 0, "SOUR": state["level"]}
        if state["output"]:
            range_a = range_for(state["limit"], RANGES_A) if state["auto_range"] else state["range"]
            point = self.world.measure(state["level"], state["limit"], range_a, self.now_s)
            is_limited = point.at_current_limit or point.at_voltage_protection
            values |= {"VOLT": point.voltage_v, "CURR": point.current_a, "STAT": is_limited << 1}
        return ",".join(f"{values[name]:+.6E}" for name in state["elements"].split(","))
