"""Reads, decodes and writes users' files, and explains what is wrong in their settings."""

import codecs
import contextlib
import difflib
import json
import re
import tomllib
import typing
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from labd import filesystem
from labd.errors import InputError, WrongValues

MAX_FILE_BYTES = 20_000_000

# The degree sign of the Chinese, Japanese and Korean code pages, after a digit, a space or a bracket.
_EAST_ASIAN_DEGREE = re.compile(rb"(?<=[0-9 (\[])(?:\xa1\xe3|\x81\x8b|\xa1\xc6)")
_TOML_SLIPS = {
    r"^[^#\"']*\xa0": "that line has a no-break space, as text copied from a page does",
    r"^[^#\"']*[“”„‘’]": "use straight quotes",
    r"=\s*-?\d+,\d": "write decimals with a point",
    r'=\s*"[^"]*\\': "put text with a backslash in single quotes",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"=\s*(?!true|false)[A-Za-z/]": "put text in quotes",
}
_TOML_RULE = (
    "write each line as key = value, close its quotes and brackets, and give each key and [table] once"
)
_MOST_CHOICES = 20

# What pydantic's kinds of error mean. A kind that is not here is looked up by its first word.
_REASONS = {
    "missing": "it is missing",
    "extra_forbidden": "labd does not know this key",
    "greater_than": "it must be above {gt}",
    "greater_than_equal": "it must be at least {ge}",
    "less_than": "it must be below {lt}",
    "less_than_equal": "it must be at most {le}",
    "multiple_of": "it must be a multiple of {multiple_of}",
    "finite_number": "it must be a finite number",
    "string_too_long": "it can have at most {max_length} characters",
    "string_too_short": "it must have at least {min_length} characters",
    "string_pattern_mismatch": "it is not written in the expected form",
    "too_long": "it can have at most {max_length} entries",
    "too_short": "it must have at least {min_length} entries",
    "literal_error": "it must be {expected}",
    "enum": "it must be {expected}",
    "value_error": "{error}",
    "timezone_aware": "it must have a time zone",
    "json_invalid": "it is not valid JSON",
    "float": "it must be a number",
    "int": "it must be a whole number",
    "bool": "it must be true or false",
    "string": "it must be text",
    "date": "it must be a date, such as 2027-01-31",
    "datetime": "it must be a time, such as 2027-01-31T07:00",
    **dict.fromkeys(("list", "tuple", "set", "frozen"), "it must be a list"),
    **dict.fromkeys(("dict", "model", "mapping"), "it must be a table of keys and values"),
}

Model = TypeVar("Model", bound=BaseModel)


class Settings(BaseModel):
    """The base of every table of settings. Unknown keys, NaN and infinity are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {filesystem.cause_of(error, path)}") from error
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES // 1_000_000} MB")
    return content


@contextlib.contextmanager
def writing(path: Path, *, is_private: bool = False, is_synced: bool = True) -> Iterator[IO[bytes]]:
    """Give a file to write. If that fails, the file that was there stays as it was."""
    try:
        if path.exists() and not path.is_file():  # a device or a pipe must not be replaced
            with path.open("wb") as file:
                yield file
        else:
            with filesystem.replacing(path, is_private=is_private, is_synced=is_synced) as draft:
                yield draft
    except OSError as error:
        raise InputError(f"cannot write {path}: {filesystem.cause_of(error, path)}") from error


def write_bytes(path: Path, content: bytes) -> None:
    with writing(path, is_synced=False) as file:
        file.write(content)


def detect_encoding(content: bytes) -> str:
    """Return the codec that a byte-order mark or the bytes point to. The last resort is Windows-1252."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    head = content[:400]
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    if head[::2].count(0) > len(head) // 4:
        return "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"


def decode(content: bytes) -> str:
    """Return the text with LF line ends, however the file was saved."""
    encoding = detect_encoding(content)
    text = _decode_legacy(content) if encoding == "cp1252" else content.decode(encoding, errors="replace")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decode_legacy(content: bytes) -> str:
    """Decode a file that is no valid UTF-8. Its names may come out garbled, but its degree signs do not."""
    content = _EAST_ASIAN_DEGREE.sub(b"\xb0", content)
    text = content.decode("utf-8", errors="replace")
    faults = text.count("\ufffd")
    is_mostly_utf8 = len(text) - len(text.encode("ascii", "ignore")) > 3 * faults
    if not is_mostly_utf8:
        return content.decode("cp1252", errors="replace")
    pieces = re.split("([\udc80-\udcff])", content.decode("utf-8", errors="surrogateescape"))
    pieces[1::2] = [bytes([ord(stray) - 0xDC00]).decode("cp1252", errors="replace") for stray in pieces[1::2]]
    return "".join(pieces)


def read_toml(path: Path) -> dict[str, Any]:
    text = decode(read_bytes(path))
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        at = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(at[1]) - 1][:200] if at else ""
        hint = next((hint for slip, hint in _TOML_SLIPS.items() if re.search(slip, line)), _TOML_RULE)
        where = f"at line {at[1]}" if at else "at its end"
        raise InputError(f"{path} is not valid TOML {where}; {hint}") from error


def parse_json(content: bytes, source: str) -> dict[str, Any]:
    text = decode(content)
    try:
        parsed = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{source} is not valid JSON at line {error.lineno}, column {error.colno}. "
            "Check the commas, brackets and double quotes there"
        ) from error
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{source} is not valid JSON: it has a number or a nesting that is too large"
        ) from error
    if not isinstance(parsed, dict):
        raise InputError(f"{source} must hold a JSON object, which starts with {{")
    return parsed


def suggest(name: str, known: Iterable[str]) -> str:
    """Return ``did you mean 'x'?`` if a known name is close, and else list the known names."""
    names = sorted(known)
    close = difflib.get_close_matches(name.lower(), names, n=1) or [n for n in names if name.lower() in n]
    if close:
        return f"did you mean '{close[0]}'?"
    more = f", and {len(names) - _MOST_CHOICES} more" if names[_MOST_CHOICES:] else ""
    return f"the choices are {', '.join(names[:_MOST_CHOICES]) or 'none'}{more}"


def reason_of(found: Mapping[str, Any]) -> str:
    """Say in labd's words why pydantic refused a value. ``found`` is one entry of its ``errors()``."""
    kind = found["type"]
    if kind == "float_parsing" and re.fullmatch(r"[-+]?\d+,\d+", str(found["input"])):
        return "write decimals with a point"
    limits = {
        key: f"{each:.10g}" if isinstance(each, float) else each for key, each in found.get("ctx", {}).items()
    }
    return (_REASONS.get(kind) or _REASONS.get(kind.partition("_")[0], "it is not a valid value")).format_map(
        limits
    )


def validate(
    model: type[Model],
    data: Mapping[str, object],
    source: str,
    prefix: str = "",
    tables: Mapping[str, type[BaseModel]] | None = None,
) -> Model:
    """Check ``data`` against ``model``. One error names every wrong key, and suggests the right one.

    ``tables`` are the file's other tables by name, with "" for its top. A key may belong in one of them.
    """
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problems, reasons = [], {}
        for found in error.errors():
            location = found["loc"]
            key = prefix + ".".join(str(part) for part in location)
            reasons[key.rstrip(".")] = reason = reason_of(found)
            if found["type"] == "extra_forbidden":
                name = str(location[-1])
                hint = _home_of(name, tables or {"": model}) or suggest(name, _keys_at(model, location[:-1]))
                problems.append(f"unknown key '{key}'; {hint}")
            elif found["type"] == "missing":
                problems.append(f"'{key}' is missing")
            elif found["type"] == "value_error" or "://" in str(
                found["input"]
            ):  # an address may hold a password
                problems.append(f"{key.rstrip('.')}: {reason}".lstrip(": "))
            else:
                problems.append(f"{key} = {found['input']!r:.60}: {reason}")
        raise WrongValues("\n".join(f"{source}: {problem}" for problem in problems), reasons) from error


def _home_of(key: str, tables: Mapping[str, type[BaseModel]]) -> str | None:
    """Say in which table a key belongs. A line that is added at the end of a file lands in its last table."""
    top = tables[""].model_fields
    models = {name: _model_within(field.annotation) for name, field in top.items()}
    inner = {name: model for name, model in models.items() if model}
    if key in top:
        return "it belongs at the top of the file, before any table"
    homes = [f"[{name}]" for name, table in {**inner, **tables}.items() if key in table.model_fields]
    return f"it belongs under {' or '.join(homes)}" if homes else None


def _keys_at(model: type[BaseModel], location: Sequence[int | str]) -> list[str]:
    for part in location:
        if part in model.model_fields:
            model = _model_within(model.model_fields[str(part)].annotation) or model
    return list(model.model_fields)


def _model_within(annotation: object) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_within, typing.get_args(annotation))), None)
