"""The analysis for other programs: of plain arrays, and of measurements that are added one by one."""

import copy
import json
import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from numbers import Real
from pathlib import Path
from typing import Any, Final, cast

import numpy as np
from numpy.typing import ArrayLike

from labd.analysis.checks import Check, verdict
from labd.analysis.pipeline import analyze_record
from labd.errors import InputError
from labd.fitting.inputs import Floats, Readings
from labd.fitting.setup import BudgetInputs, Setup
from labd.model.facts import facts_of_options, facts_of_protocol, facts_of_request, resolve
from labd.model.record import Record
from labd.protocol.definition import (
    FIELDS,
    FROM_THE_ANGLES,
    Protocol,
    load_protocol,
    merge,
    new_document,
    schema_problems,
)
from labd.protocol.model import AnalysisResults, Document, Measurement, Validation
from labd.userfiles import parse_json, read_bytes, suggest, validate, write_bytes


def analyze(
    angle_deg: ArrayLike,
    isc_a: ArrayLike | None = None,
    *,
    iam: ArrayLike | None = None,
    iam_uncertainty: ArrayLike | None = None,
    irradiance_w_m2: ArrayLike | None = None,
    temperature_c: ArrayLike | None = None,
    dark_a: ArrayLike | None = None,
    voc_v: ArrayLike | None = None,
    pmax_w: ArrayLike | None = None,
    budget: Mapping[str, float] | None = None,
    protocol: str | Path = "iam-001",
    settings: Mapping[str, object] | None = None,
    setup: Mapping[str, object] | Setup | None = None,
) -> Document:
    """Analyze readings, and return the document.

    Angles may be signed and may repeat. Give ``isc_a``, or ``iam`` if cos θ is already divided out;
    ``iam_uncertainty`` is expanded (k = 2). A single number stands for every reading.
    ``dark_a`` is subtracted from each reading: it is a dark current, or a sweep with the beam blocked.

    ``setup`` states the bench's optics, for which the curve is then corrected. It has the keys of a bench
    file's ``[setup]``. ``budget`` has the keys of its ``[uncertainty]``, and ``settings`` those of ``--set``.
    """
    if isc_a is not None and iam is not None:
        raise InputError("give isc_a or iam, not both")
    if iam is None and iam_uncertainty is not None:
        raise InputError("iam_uncertainty belongs to iam; with isc_a, give repeats or a budget")
    if iam is not None and dark_a is not None:
        raise InputError("dark_a belongs to isc_a; with iam, state blocked_beam_percent in the setup")
    angles = _column("angle_deg", angle_deg, 1)
    given = {
        "isc_a": isc_a,
        "iam": iam,
        "iam_uncertainty": iam_uncertainty,
        "irradiance_w_m2": irradiance_w_m2,
        "temperature_c": temperature_c,
        "dark_a": dark_a,
        "voc_v": voc_v,
        "pmax_w": pmax_w,
    }
    columns = {k: _column(k, v, len(angles)) for k, v in given.items() if v is not None}
    warnings = []
    if 0 < np.abs(np.nan_to_num(angles)).max(initial=0) < 1.6:
        warnings.append("The angles stay under 1.6, as radians would; angle_deg takes degrees.")
    if "iam" in columns and np.nan_to_num(columns["iam"]).max(initial=0) > 50:
        warnings.append("IAM passes 50, as a percentage would; iam takes a fraction.")
    named, readings = load_protocol(protocol), Readings.from_columns({"angle_deg": angles, **columns})
    facts = resolve([*facts_of_options(setup or {}, budget or {}), *facts_of_request(named, settings or {})])
    return analyze_record(Record(named.with_settings(settings or {}), readings, facts, warnings=warnings))


def _column(name: str, values: ArrayLike, count: int) -> Floats:
    try:
        column = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must hold numbers, in one flat list") from error
    if column.ndim > 1:
        raise InputError(
            f"{name} has the shape {column.shape}; give one flat list, repeating angles as needed"
        )
    return column if column.ndim else np.full(count, column)


ENTERED: Final = "entered_measurements"  # as given: `measurements` is folded, and cannot be analyzed again


@dataclass(frozen=True)
class Analyzer:
    """Analyzes the measurements of one document."""

    document: Document
    protocol: Protocol

    def analyze(self) -> Document:
        """Return the document with its measurements folded and analyzed."""
        entries = [
            _checked(entry) for entry in self.document.get(ENTERED) or self.document.get("measurements", [])
        ]
        if not entries:
            raise InputError("there are no measurements; call add_measurement first")
        columns = {
            field: np.array([entry.get(key, np.nan) for entry in entries])
            for key, field in FIELDS.items()
            if any(key in entry for entry in entries)
        }
        readings = Readings.from_columns(columns, [entry.get("timestamp", "") for entry in entries])
        repeated = [
            f"{angle:g}°" for angle, count in Counter(e["angle"] for e in entries).items() if count > 1
        ]
        warnings = [f"Duplicate angles are averaged as repeats: {', '.join(repeated)}."] if repeated else []
        budget = facts_of_options({}, self.document.get("metadata", {}).get("budget", {}))
        facts = resolve([*budget, *facts_of_protocol(self.protocol.to_json())])
        return analyze_record(
            Record(self.protocol, readings, facts, (), {**self.document, ENTERED: entries}, warnings)
        )


def create_analyzer(document: Mapping[str, object], protocol: Protocol | None = None) -> Analyzer:
    """Return labd's analyzer for a document's measurements. ``execute_analysis`` takes this as its factory."""
    return Analyzer(cast(Document, copy.deepcopy(dict(document))), protocol or load_protocol("iam-001"))


class ProtocolExecutor:
    """Builds one document. ``budget`` has the keys of a bench file's ``[uncertainty]`` table."""

    def __init__(self, protocol: str | Path = "iam-001", budget: Mapping[str, float] | None = None) -> None:
        self._name = protocol
        self._budget = validate(BudgetInputs, budget or {}, "budget").model_dump(exclude_none=True)
        self.create_protocol()

    def create_protocol(self, **values: Any) -> Document:
        """Start a new document. Keys are dotted: ``sample_info.sample_id``, or any setting."""
        planned = {key: values.pop(key) for key in list(values) if key.startswith(FROM_THE_ANGLES)}
        protocol = load_protocol(self._name, values)
        document = new_document(protocol)
        for key, value in planned.items():  # the plan stands until the measured angles replace it
            if key.removesuffix(".min").removesuffix(".max") not in FROM_THE_ANGLES:
                raise InputError(
                    f"unknown key '{key}'; there are angle_step and angle_range, with min and max"
                )
            for part in reversed(key.split(".")):
                value = {part: value}
            document = merge(document, value)
        problems = schema_problems(protocol.schema, document) if planned else []
        if problems:
            raise InputError("\n".join(problems))
        document["protocol_info"]["test_date"] = document["protocol_info"].get("test_date") or _now()
        document["metadata"]["settings"] = protocol.config.model_dump(mode="json")
        document["metadata"]["budget"] = self._budget
        self._protocol = protocol
        self._document: Document = {**document, ENTERED: []}
        return copy.deepcopy(document)

    def add_measurement(
        self, angle: float, isc: float, voc: float | None = None, pmax: float | None = None, **more: Any
    ) -> None:
        """Add a reading at a signed angle in degrees; any earlier analysis is dropped.

        ``more``: imp, vmp, irradiance_actual, temperature_actual, timestamp; ff is taken, but recalculated.
        """
        if ENTERED not in self._document:
            raise InputError(
                "this document holds a finished, folded result; call create_protocol for a new one"
            )
        entry = _checked({"angle": angle, "isc": isc, "voc": voc, "pmax": pmax, "timestamp": _now(), **more})
        self._document[ENTERED].append(entry)
        self._document.pop("analysis_results", None)

    def validate_protocol(self) -> Validation:
        """Return ``overall_status`` and ``checks``. Bad data gives the status "fail", and never an exception."""
        try:
            validation = copy.deepcopy(self._analyzed()["analysis_results"]["validation"])
        except InputError as error:
            return verdict([Check("curve", "fail", f"The measurements give no curve: {error}.")])
        return validation

    def execute_analysis(
        self, factory: Callable[[Document, Protocol], Any] = create_analyzer
    ) -> AnalysisResults:
        """Analyze with ``factory(document, protocol).analyze()``, and return ``analysis_results``."""
        if ENTERED in self._document:
            self._document = factory(copy.deepcopy(self._document), self._protocol).analyze()
        return self.get_analysis_results()

    def get_analysis_results(self) -> AnalysisResults:
        if "analysis_results" not in self._document:
            raise InputError("there are no results for these measurements yet; call execute_analysis first")
        return copy.deepcopy(self._document["analysis_results"])

    def save_protocol(self, path: str | Path) -> None:
        """Write the document as JSON, analyzed if its measurements give a curve."""
        try:
            document = self._analyzed()
        except InputError:  # unfinished work must not be lost
            entries = [entry for entry in self._document[ENTERED] if 0 <= entry["angle"] <= 90]
            document = {**self._document, "measurements": entries}
        write_bytes(Path(path), (json.dumps(document, indent=2, allow_nan=False) + "\n").encode())

    def load_protocol(self, path: str | Path) -> Document:
        """Go on with a saved document, under the settings that it was saved with, and return it."""
        document = parse_json(read_bytes(Path(path)), str(path))
        protocol = load_protocol(self._name)
        problems = schema_problems(protocol.schema, document)
        if problems:
            raise InputError("\n".join(f"{path}: {problem}" for problem in problems))
        settings = document.get("metadata", {}).get("settings")
        if isinstance(settings, dict) and all(isinstance(table, dict) for table in settings.values()):
            protocol = replace(protocol, config=Protocol.from_json({"config": settings}).config)
        if "validation" not in document.get("analysis_results", {}):  # another program's is not trusted
            document.pop("analysis_results", None)
            known = (*FIELDS, "timestamp")
            document.setdefault(
                ENTERED, [{k: m[k] for k in known if k in m} for m in document["measurements"]]
            )
        if ENTERED in document:
            if not isinstance(document[ENTERED], list):
                raise InputError(f"{path}: '{ENTERED}' must be a list")
            document[ENTERED] = [_checked(entry) for entry in document[ENTERED]]
        self._protocol, self._document = protocol, cast(Document, document)
        return copy.deepcopy(self._document)

    def _analyzed(self) -> Document:
        if "analysis_results" in self._document:
            return self._document
        return create_analyzer(self._document, self._protocol).analyze()


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def _checked(entry: object) -> Measurement:
    if not isinstance(entry, Mapping) or entry.get("angle") is None or entry.get("isc") is None:
        raise InputError(f"a measurement needs an angle and an isc, and this one is {entry!r:.80}")
    checked: dict[str, float | str] = {}
    known = (*FIELDS, "ff", "timestamp")
    for key, value in entry.items():
        if key not in known:
            raise InputError(f"unknown measurement key '{key}'; {suggest(key, known)}")
        if value is None:
            continue
        if key == "timestamp":
            checked[key] = value.isoformat() if isinstance(value, datetime) else str(value)
        elif isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"{key} is {value!r:.40} at angle {entry['angle']!r:.20}; give a finite number")
        else:
            checked[key] = float(value)
    return cast(Measurement, checked)
