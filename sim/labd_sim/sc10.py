"""A Thorlabs SC10 shutter controller."""

from labd_sim.instrument import LineInstrument

BLADE_S = 0.03


class Sc10(LineInstrument):
    BAUD_RATE = 9600
    JAMS = True
    END_OF_COMMAND = b"\r"
    END_OF_REPLY = b"\r> "

    def power_on(self) -> None:
        self.mode = "3"  # as someone left it: a single exposure, which does not stay open
        self.enabled = self.world.shutter_open = False
        self.toggled_s = self.now_s

    def answer(self, line: str) -> str:
        self._move_blade(self.now_s)
        values = {
            "id?": "THORLABS SC10 VERSION 1.07 SIMULATED",
            "mode?": self.mode,
            "ens?": int(self.enabled),
            "closed?": int(not self.world.shutter_open),
            "interlock?": 0,
        }
        if line in values:
            return f"{line}\r{values[line]}"
        if line == "ens":
            self.enabled = not self.enabled and self.mode == "1"
            self.toggled_s = self.now_s
            self.world.schedule(self.now_s + BLADE_S, self._move_blade)
        elif not line.startswith("mode="):
            return f"{line}\rCommand error CMD_NOT_DEFINED"
        elif line[5:] in tuple("12345"):
            self.mode = line[5:]
        else:
            return f"{line}\rCommand error CMD_ARG_INVALID"
        return line

    def _move_blade(self, now_s: float) -> None:
        if now_s >= self.toggled_s + BLADE_S and not self.world.fault("stall", "shutter", now_s):
            self.world.shutter_open = self.enabled
