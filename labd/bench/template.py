"""A commented bench file for chosen instruments. Keys and defaults come from the drivers themselves."""

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import tomli_w
from pydantic import BaseModel

from labd.bench.file import SIMULATED_ADDRESS, driver_named, parse_entry
from labd.fitting.budget import DEFAULTS

HEAD = """\
# A labd bench. Put in each address and the sample's limits, then run 'labd check'.
# A line that starts with # shows a default, or an example where there is none.
#
# An address is a serial port (COM3, /dev/serial/by-id/usb-...) or a VISA resource
# (GPIB0::24::INSTR, TCPIP::192.0.2.10::5025::SOCKET).

name = "IAM bench"
# spectrum = "AM1.5G"  # of the lamp; declared, not measured
# max_temperature_c = 85  # above this the run ends at once
"""
NOTIFY = """
# [notify]  # on finish, failure or a long hold; needs 'pip install apprise'
# urls = ["mailtos://user:password@example.com"]
# long_hold_s = 300
"""
# Values for the keys that have no default.
EXAMPLES: dict[str, Any] = {
    "current_limit_a": 0.5,
    "voltage_limit_v": 2,
    "sensitivity_uv_per_w_m2": 10.0,
    "mains_hz": 50,
    "hold_c": 25,
    "frozen_after_s": 60,
}
ON_THE_NETWORK = {"address": "TCPIP::192.0.2.10::5025::SOCKET"}
REGISTER = {"address": 0, "type": "s16", "scale": 0.1}
# What a driver needs beside those, by role.
DRIVER_EXAMPLES: dict[tuple[str, str], dict[str, Any]] = {
    ("stage", "zaber"): {"normal_deg": 95},
    ("stage", "apt"): {"model": "prm1z8", "normal_deg": 95},
    ("source_meter", "keithley2450"): ON_THE_NETWORK,
    ("source_meter", "keithley2600"): ON_THE_NETWORK,
    ("pyranometer", "modbus"): {"registers": {"irradiance": REGISTER}},
    ("thermometer", "modbus"): {"registers": {"temperature": REGISTER}},
}
NOTES = {
    "current_limit_a": "a little above the sample's Isc; it also fixes the range",
    "voltage_limit_v": "a little above the sample's Voc",
    "sensitivity_uv_per_w_m2": "from the sensor's certificate",
    "normal_deg": "the stage's reading when the sample faces the beam; 'labd align' measures it",
    "min_deg": "travel limits, as the stage reads them: mind the cables",
    "approach_deg": "overshoot before an angle is approached from below; more than the backlash",
    "tolerance_deg": "how far the read-back may be from the target",
    "response_time_s": "to 95 % of a step, from the data sheet",
    "frozen_after_s": "a value that has not changed for this long is stale",
    "shades_pyranometer": "true if the pyranometer is behind the shutter",
    "model": "k10cr1, prm1z8 or hdr50",
    "meter": "34401a, 34461a, keithley2000 or dmm6500",
    "nplc": "integration time, in mains cycles",
    "unit": "Modbus address",
    "baud_rate": "as set on the instrument",
}
RARELY_CHANGED = {"data_bits", "write_terminator", "visa_library", "timeout_s", "home_limit_s", "certificate"}
CALIBRATION = '# calibration_date = 2026-03-01\n# calibration_due = 2027-03-01\n# certificate = ""'


def bench_template(drivers: Mapping[str, str], *, simulated: bool) -> str:
    """``drivers`` is by role."""
    lines = [HEAD.rstrip("\n")]
    if "thermometer" not in drivers:
        lines.append("waive_thermometer = true  # every result will say so")
    for role, driver in drivers.items():
        table = {"driver": driver, "address": f"/dev/serial/by-id/REPLACE-WITH-THE-{role.upper()}"}
        table |= DRIVER_EXAMPLES.get((role, driver), {}) | (
            {"address": SIMULATED_ADDRESS} if simulated else {}
        )
        lines += ["", f"[{role}]", *_table_lines(role, table)]
        lines += [CALIBRATION] * (role != "shutter")
    note = "Standard uncertainties, and the geometry. The report marks each one that is left out as assumed."
    lines += ["", f"[uncertainty]  # {note}", *(f"# {key} = {value}" for key, value in DEFAULTS.items())]
    return "\n".join(lines) + "\n" + NOTIFY


def _table_lines(role: str, table: dict[str, Any]) -> Iterator[str]:
    fields = driver_named(role, table["driver"], "labd init").Settings.model_fields
    required = [key for key, field in fields.items() if field.is_required()]
    table |= {key: EXAMPLES[key] for key in required if key in EXAMPLES}
    yield from (_line(key, value) for key, value in table.items())
    if unknown := [key for key in required if key not in table]:  # a lab's own driver
        yield from (f"# {key} =   # required" for key in unknown)
        return
    entry = parse_entry(role, table, "labd init")
    own = {key: value for key, value in entry.settings if key not in type(entry.link).model_fields}
    if role == "stage":
        own["min_deg"], own["max_deg"] = entry.settings.limits_deg
    for key, value in (own | dict(entry.link)).items():
        value = EXAMPLES.get(key) if value is None else value
        if key not in {*table, *RARELY_CHANGED} and value is not None and not isinstance(value, BaseModel):
            yield textwrap.indent(_line(key, value), "# ")


def _line(key: str, value: Any) -> str:
    if isinstance(value, dict):
        return "\n".join(_line(f"{key}.{inner}", part) for inner, part in value.items())
    text = tomli_w.dumps({"key": value}).removeprefix("key").rstrip("\n")
    return f"{key}{text}  # {NOTES[key]}" if key in NOTES else f"{key}{text}"
