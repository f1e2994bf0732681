"""A protocol: its files, its settings and its template, and the check of a document against its schema."""

import copy
import difflib
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib import resources
from itertools import islice, pairwise
from pathlib import Path
from statistics import mode
from types import MappingProxyType
from typing import Any, Self, TypedDict, TypeVar, cast

from labd.errors import InputError, WrongValues
from labd.protocol.config import Config
from labd.protocol.model import Configuration, Document, value_of
from labd.userfiles import parse_json, read_bytes, suggest, validate

DESCRIPTIVE_SECTIONS = ("protocol_info", "sample_info", "test_configuration", "metadata")
# Keys of the document that repeat a setting, and that setting.
SAME_AS_SETTING = {
    "test_configuration.irradiance": "test_settings.irradiance_w_m2",
    "test_configuration.temperature": "test_settings.temperature_c",
    "test_configuration.spectrum": "test_settings.spectrum",
}
FROM_THE_ANGLES = ("test_configuration.angle_range", "test_configuration.angle_step")
FROM_THE_BENCH = ("metadata.equipment", "metadata.calibration", "metadata.environmental_conditions")


class Schema(TypedDict, total=False):
    """The keywords of a JSON schema that labd reads itself. jsonschema reads the others."""

    type: str | list[str]
    enum: list[object]
    properties: dict[str, "Schema"]


def full_key(name: str, schema: Schema, config: Config) -> str:
    """The full key that ``name`` means."""
    keys = [f"{section}.{key}" for section, table in config for key, _ in table]
    keys += [f"{part}.{key}" for part in DESCRIPTIVE_SECTIONS for key in declared(declared(schema).get(part))]
    found = {SAME_AS_SETTING.get(key, key) for key in keys if name in (key, key.split(".", 1)[1])}
    if name.startswith(FROM_THE_ANGLES) or found.intersection(FROM_THE_ANGLES):
        raise InputError(f"'{name}' follows from the angles; set test_settings.angles_deg")
    if name.startswith(FROM_THE_BENCH) or found.intersection(FROM_THE_BENCH):
        raise InputError(f"'{name}' comes from the bench; put it in the bench file")
    if len(found) > 1:
        raise InputError(f"'{name}' is ambiguous; write {' or '.join(sorted(found))}")
    if found:
        return found.pop()
    by_leaf = {key.split(".", 1)[1]: key for key in reversed(keys)}
    leaf = name.rsplit(".", 1)[-1].lower()
    close = difflib.get_close_matches(leaf, by_leaf, n=1, cutoff=0.7) or [
        known for known in by_leaf if known.startswith(f"{leaf}_")
    ]
    hint = f"did you mean '{by_leaf[close[0]]}'?" if close else "the manual's page “Settings” lists them all"
    raise InputError(f"unknown setting '{name}'; {hint}")


def schema_of(key: str, schema: Schema) -> Schema:
    section, leaf = key.split(".", 1)
    return declared(declared(schema)[section])[leaf]


def detail_value(value: object, schema: Schema) -> object:
    """Give a choice the schema's spelling. Text becomes a number only where the schema has no place for text."""
    if not (isinstance(value, str) and isinstance(schema, Mapping)):
        return value
    for choice in schema.get("enum", ()):
        if isinstance(choice, str) and choice.lower() == value.lower():
            return choice
    return value if "string" in schema.get("type", "string") else literal(value)


def literal(text: str) -> object:
    """The number, list or truth value that the text spells; else the text."""
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        return text
    return text if isinstance(value, float) and not math.isfinite(value) else value


__all__ = ["Config", "Protocol", "load_protocol", "parse_overrides"]

SHIPPED = "iam-001"
PARTS = ("schema", "template", "config")
# What the schema of version 0.1 lacks, and its list of technologies. A lab's own list is left as it is.
NEWER_DETAILS = ("protocol_info.customer", "protocol_info.report_number", "test_configuration.side")
FIRST_TECHNOLOGIES = ["mono-Si", "poly-Si", "CdTe", "CIGS", "a-Si", "HIT", "perovskite", "other", None]


Overrides = Mapping[str, object]  # by the keys of --set
Table = TypeVar("Table", bound=Mapping[str, object])


class StoredProtocol(TypedDict, total=False):
    """A protocol as a run stores it. It stands without the protocol's folder."""

    id: str
    schema: Schema
    template: Document
    config: dict[str, dict[str, object]]


@dataclass(frozen=True)
class Protocol:
    """The schema of a protocol's documents, a new document's defaults, and the settings."""

    id: str
    schema: Schema
    template: Document
    config: Config

    def to_json(self) -> StoredProtocol:
        config = self.config.model_dump(mode="json")
        return copy.deepcopy(
            StoredProtocol(id=self.id, schema=self.schema, template=self.template, config=config)
        )

    @classmethod
    def from_json(cls, snapshot: StoredProtocol) -> Self:
        """Open a snapshot. Settings newer than it take their shipped values; retired ones are dropped."""
        stored = snapshot.get("config", {})
        config = {
            section: {key: stored.get(section, {}).get(key, value) for key, value in keys.items()}
            for section, keys in _shipped("config").items()
        }
        return cls(
            snapshot.get("id", SHIPPED.upper()),
            _with_new_details(snapshot.get("schema") or _shipped("schema")),
            merge(_shipped("template"), snapshot.get("template", {})),
            validate(Config, config, "the stored protocol"),
        )

    def full_key(self, name: str) -> str:
        """The dotted key that ``name`` means, such as ``sample_info.area`` for ``area``."""
        return full_key(name, self.schema, self.config)

    def value_of(self, key: str) -> object:
        """Return the setting or the detail that has this dotted key, or None."""
        return value_of({**self.template, **self.config.model_dump(mode="json")}, key)

    def with_settings(self, overrides: Overrides) -> Self:
        """This protocol with other settings and details. The keys are those of ``--set``."""
        config, template = self.config.model_dump(mode="json"), copy.deepcopy(self.template)
        for name, value in overrides.items():
            key = self.full_key(name)
            section, leaf = key.split(".", 1)
            if section in config:
                config[section][leaf] = value
            else:
                template = merge(
                    template, {section: {leaf: detail_value(value, schema_of(key, self.schema))}}
                )
        settings = validate(Config, config, "settings")
        _check_values(self.schema, template)
        return replace(
            self, id=str(template["protocol_info"]["protocol_id"]), template=template, config=settings
        )


def load_protocol(name_or_path: str | Path, overrides: Overrides = MappingProxyType({})) -> Protocol:
    """Load "iam-001" or a protocol folder, and apply ``overrides``, whose keys are dotted."""
    schema, template, config = (_shipped(part) for part in PARTS)
    if str(name_or_path).lower() != SHIPPED:
        folder = Path(name_or_path)
        own = _read_folder(folder)
        if "schema" in own:
            check_schema(own["schema"], str(folder / "schema.json"))
            schema = _with_new_details(own["schema"])
        config = merge(config, own.get("config", {}))
        validate(Config, config, str(folder / "config.json"))
        template = merge(template, own.get("template", {}))
        _check_template(schema, own.get("template", {}), str(folder / "template.json"))
        _check_values(schema, template)
    protocol_id = str(template["protocol_info"]["protocol_id"])
    protocol = Protocol(protocol_id, schema, template, validate(Config, config, "settings"))
    return protocol.with_settings(overrides) if overrides else protocol


def parse_overrides(pairs: Sequence[str]) -> Overrides:
    """Turn ``KEY=VALUE`` into overrides. A list is JSON or has commas; a document's values stay text here."""
    config = _shipped("config")
    defaults = {f"{section}.{key}": value for section, keys in config.items() for key, value in keys.items()}
    overrides: dict[str, object] = {}
    for pair in pairs:
        name, equals, text = (part.strip() for part in pair.partition("="))
        if not (name and equals):
            raise InputError(f"--set {pair!r:.80}: write KEY=VALUE, such as sweep.repeats=10")
        key = SAME_AS_SETTING.get(name, name)
        default = next((value for known, value in defaults.items() if f".{known}".endswith(f".{key}")), "")
        if isinstance(default, list) and not text.startswith("[["):
            overrides[name] = [literal(item.strip()) for item in text.strip("[]").split(",") if item.strip()]
        else:
            overrides[name] = text if isinstance(default, str) else literal(text)
    return overrides


def merge(base: Table, over: Mapping[str, object]) -> Table:
    """A copy of ``base`` with ``over`` laid on it, table by table."""
    merged = copy.deepcopy(dict(base))
    for key, value in over.items():
        under = merged.get(key)
        if isinstance(value, Mapping) and isinstance(under, Mapping):
            merged[key] = merge(under, value)
        else:
            merged[key] = copy.deepcopy(value)
    return cast(Table, merged)


def _shipped(part: str) -> Any:
    file = resources.files("labd_protocols") / SHIPPED / f"{part}.json"
    return parse_json(file.read_bytes(), str(file))


def _with_new_details(schema: Schema) -> Schema:
    """Copy a stored or a lab's own schema, and add the details and technologies that are newer than it."""
    schema = copy.deepcopy(schema)
    shipped = _shipped("schema")
    for key in NEWER_DETAILS:
        section, leaf = key.split(".")
        if declared(declared(schema).get(section)):
            schema["properties"][section]["properties"].setdefault(leaf, schema_of(key, shipped))
    sample_keys = declared(declared(schema).get("sample_info"))
    if sample_keys.get("technology") == {"enum": FIRST_TECHNOLOGIES}:
        sample_keys["technology"].update(schema_of("sample_info.technology", shipped))
    return schema


def _read_folder(folder: Path) -> dict[str, Any]:
    try:
        present = sorted(path.name for path in folder.iterdir())
    except (OSError, ValueError) as error:
        raise InputError(
            f"there is no protocol '{folder}': give '{SHIPPED}' or the path of a protocol folder"
        ) from error
    wanted = [f"{part}.json" for part in PARTS]
    for name in set(present) - set(wanted):
        missing = [other for other in wanted if other not in present]
        if meant := difflib.get_close_matches(name.lower(), missing, n=1, cutoff=0.8):
            raise InputError(f"{folder / name} would not be read; did you mean '{meant[0]}'?")
    paths = [folder / name for name in wanted if name in present]
    if not paths:
        raise InputError(f"{folder} is not a protocol folder: it has none of {', '.join(wanted)}")
    return {path.stem: parse_json(read_bytes(path), str(path)) for path in paths}


def _check_template(schema: Schema, template: Mapping[str, object], source: str) -> None:
    problems = list(undeclared_keys(schema, template))
    for section, keys in template.items():
        if not isinstance(keys, Mapping):
            if section in DESCRIPTIVE_SECTIONS:
                problems.append(f"'{section}' must be a JSON object")
        elif section == "test_configuration":
            problems += [
                f"'{key}' is a setting; set {SAME_AS_SETTING.get(key, 'test_settings.angles_deg')}"
                for key in (f"{section}.{leaf}" for leaf in keys)
                if key in SAME_AS_SETTING or key in FROM_THE_ANGLES
            ]
    if problems:
        raise InputError("\n".join(f"{source}: {problem}" for problem in problems))


def _check_values(schema: Schema, template: Document) -> None:
    """Values only: a key that the schema requires may still come with the sample or the analysis."""
    try:
        json.dumps(template, allow_nan=False)
    except (TypeError, ValueError) as error:
        raise InputError("settings: a document holds only text and finite numbers") from error
    if reasons := _schema_reasons(schema, template, asks_for_all=False):
        raise WrongValues("\n".join(f"settings: {key}: {reason}" for key, reason in reasons), dict(reasons))


# From a measurement's key to its name among the fitting core's readings.
FIELDS = {
    "angle": "angle_deg",
    "isc": "isc_a",
    "voc": "voc_v",
    "pmax": "pmax_w",
    "imp": "imp_a",
    "vmp": "vmp_v",
    "irradiance_actual": "irradiance_w_m2",
    "temperature_actual": "temperature_c",
}


def new_document(protocol: Protocol) -> Document:
    """The protocol's template with its test conditions, and no measurements. The test date is left unset."""
    conditions = protocol.config.test_settings
    document = copy.deepcopy(protocol.template)
    document["test_configuration"] = {
        **describe_angles(conditions.angles_deg),
        "irradiance": conditions.irradiance_w_m2,
        "temperature": conditions.temperature_c,
        "spectrum": conditions.spectrum,
        **document["test_configuration"],
    }
    document["measurements"] = []
    return document


def describe_angles(angles_deg: Iterable[float]) -> Configuration:
    """``angle_range``, and as ``angle_step`` the most common step."""
    angles = sorted(set(angles_deg))
    steps = [round(after - before, 3) for before, after in pairwise(angles)]
    return {"angle_range": {"min": angles[0], "max": angles[-1]}, "angle_step": mode(steps) if steps else 0}


MAX_PROBLEMS = 10
# What the keywords of a JSON schema ask for.
_RULES = {
    "minimum": "it must be at least {}",
    "maximum": "it must be at most {}",
    "exclusiveMinimum": "it must be above {}",
    "exclusiveMaximum": "it must be below {}",
    "minItems": "it must have at least {} entries",
    "maxItems": "it can have at most {} entries",
    "minLength": "it must have at least {} characters",
    "maxLength": "it can have at most {} characters",
    "pattern": "it must match the pattern {}",
    "const": "it must be {}",
    "enum": "it must be one of {}",
    "type": "it must be {}",
    "required": "it lacks {}",
}
_TYPES = {
    "string": "text",
    "number": "a number",
    "integer": "a whole number",
    "boolean": "true or false",
    "array": "a list",
    "object": "a table of keys and values",
}


def schema_problems(schema: Schema, document: object) -> list[str]:
    """The first few places where ``document`` breaks ``schema``. No reference is ever fetched."""
    return [f"{key}: {reason}" for key, reason in _schema_reasons(schema, document)]


def _schema_reasons(schema: Schema, document: object, *, asks_for_all: bool = True) -> list[tuple[str, str]]:
    from jsonschema import Draft202012Validator, validators
    from referencing import Registry
    from referencing.exceptions import Unresolvable

    validator = validators.validator_for(schema, Draft202012Validator)(schema, registry=Registry())
    try:
        found = validator.iter_errors(cast(Any, document))
        errors = list(
            islice((each for each in found if asks_for_all or each.validator != "required"), MAX_PROBLEMS)
        )
    except (Unresolvable, RecursionError) as error:
        raise InputError("schema.json has a $ref that does not end within the file") from error
    places = (".".join(map(str, each.absolute_path)) or "the document" for each in errors)
    return list(dict.fromkeys(zip(places, map(_broken_rule, errors), strict=True)))


def _broken_rule(error: Any) -> str:
    keyword, asked = error.validator, error.validator_value
    values = [each for each in (asked if isinstance(asked, list) else [asked]) if each not in (None, "null")]
    if keyword == "type":
        values = [" or ".join(_TYPES[name] for name in values) or "empty"]
    if keyword == "required":
        values = [f"'{name}'" for name in values if name not in error.instance]
    rule = _RULES.get(keyword, f"it breaks the schema's rule '{keyword}'").format(", ".join(map(str, values)))
    return rule if isinstance(error.instance, dict | list) else f"{rule}, and not {error.instance!r:.60}"


def check_schema(schema: Schema, source: str) -> None:
    from jsonschema import Draft202012Validator, SchemaError, validators

    try:
        validators.validator_for(schema, Draft202012Validator).check_schema(dict(schema))
    except SchemaError as error:
        place = ".".join(map(str, error.absolute_path))
        raise InputError(f"{source} is not a JSON schema at '{place}': {_broken_rule(error)}") from error


def declared(schema: Schema | None) -> dict[str, Schema]:
    """The keys that a schema, or a part of one, names."""
    return dict(schema.get("properties", {})) if isinstance(schema, Mapping) else {}


def undeclared_keys(schema: Schema | None, data: Mapping[str, object], prefix: str = "") -> Iterator[str]:
    """A message for each key that the schema does not name, where it names any."""
    known = declared(schema)
    for key, value in data.items():
        if known and key not in known:
            yield f"unknown key '{prefix}{key}'; {suggest(key, known)}"
        elif isinstance(value, Mapping):
            yield from undeclared_keys(known.get(key), value, f"{prefix}{key}.")
