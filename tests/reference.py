"""``python -m tests.reference`` writes the manual's reference pages from the code. A test keeps them up to date."""

import ast
import functools
import inspect
import json
import sys
from pathlib import Path
from typing import Literal, get_args, get_origin

import typer
from labd_drivers import LampSettings, LinkSettings, SensorSettings, SourceMeterSettings, StageSettings
from labd_drivers.catalogue import BUILT_IN, find_driver
from labd_drivers.sensors import modbus_sensor
from labd_sim.scenario import Fault, Scenario
from pydantic import BaseModel

from labd import cli
from labd.bench.file import General, Notify
from labd.bench.roles import Connection, Shading, Switching, Travel
from labd.daemon.routes.forms import describe_settings
from labd.daemon.server import build_app
from labd.fitting.setup import DEFAULTS, SAMPLE_KEYS, SHUNT_DEFAULTS, BudgetInputs, Setup
from labd.lab.owner import BenchOwner
from labd.lab.worker import Worker
from labd.protocol.config import Config
from labd.protocol.definition import DESCRIPTIVE_SECTIONS, load_protocol
from labd.store.database import Database
from tests.support import bench_with, scratch_home

DOCS = Path(__file__).parents[1] / "docs"
OF_A_ROLE = (StageSettings, SourceMeterSettings, SensorSettings, LampSettings)


@functools.cache
def docstrings(model):
    """Return the docstring of each field that this class itself defines, or None for a field without one."""
    node = ast.parse(inspect.getsource(sys.modules[model.__module__]))
    for name in model.__qualname__.split("."):
        node = next(each for each in node.body if getattr(each, "name", None) == name)
    return {
        field.target.id: " ".join(after.value.value.split()).replace("``", "`")
        if isinstance(after, ast.Expr)
        else None
        for field, after in zip(node.body, [*node.body[1:], None], strict=True)
        if isinstance(field, ast.AnnAssign) and field.target.id in model.model_fields
    }


def shown(value):
    if isinstance(value, float):
        return f"{value:g}"
    if isinstance(value, list) and value:
        return ", ".join(map(shown, value)) if isinstance(value[0], float) else f"{len(value)} entries"
    return (
        "–"
        if value in (None, "", []) or isinstance(value, BaseModel)
        else json.dumps(value).replace('"', "`")
    )


def choices(annotation):
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for inner in get_args(annotation) for choice in choices(inner)]


def table(headers, rows):
    return "\n".join([" | ".join(headers), "|".join(["---"] * len(headers)), *map(" | ".join, rows)])


def key_rows(model, defaults=None):
    """Yield a row for each docstring. The keys before it that have none share its row."""
    keys = []
    for key, text in docstrings(model).items():
        field = model.model_fields[key]
        text = text or field.description
        value = "required" if field.is_required() else shown(field.get_default(call_default_factory=True))
        keys.append(
            (key, shown(defaults[key]) if key in (defaults or {}) else value, choices(field.annotation))
        )
        if text:
            offered = [
                f"{f'`{key}`' if keys[1:] else 'It'} takes {' or '.join(map(shown, each))}."
                for key, _, each in keys
                if 1 < len(each) < 7
            ]
            names, values = "<br>".join(f"`{key}`" for key, *_ in keys), "<br>".join(each[1] for each in keys)
            yield names, values, " ".join([text, *offered])
            keys = []
    # What is left must be a table of its own, or a new default for a key that is described further up.
    inherited = {key for base in (Travel, *model.__bases__) for key in getattr(base, "model_fields", ())}
    assert all(key in inherited or is_a_table(model, key) for key, *_ in keys), (
        f"{model} has keys without a docstring"
    )


def is_a_table(model, key):
    return isinstance(model.model_fields[key].default, BaseModel) or key == "faults"


def keys_of(*models, defaults=None):
    return table(
        ["Key", "Default", "Meaning"], [row for model in models for row in key_rows(model, defaults)]
    )


def settings():
    protocol = load_protocol("iam-001")
    yield "# Settings\n\n`--set` and [your own protocol](protocol.md) take these keys, but for `uncertainty`."
    details = [
        each for each in describe_settings(protocol) if each["key"].startswith(tuple(DESCRIPTIVE_SECTIONS))
    ]
    yield f"The details of a test are {', '.join('`' + each['key'].split('.')[1] + '`' for each in details)}."
    yield "`rated_power` is in W, and `area` in m²."
    for name, values in protocol.config.model_dump(mode="json", exclude={"setup"}).items():
        yield f"## {name}\n\n{keys_of(Config.model_fields[name].annotation, defaults=values)}"
    rows = [
        (f"`{key}`" + "\\*" * (key in SAMPLE_KEYS), row[2])
        for key, row in zip(Setup.model_fields, key_rows(Setup), strict=True)
    ]
    yield "## setup\n\nA star marks what belongs to the sample. The rest belongs in the bench file's `[setup]`."
    yield table(["Key", "Meaning"], rows)
    yield "## uncertainty\n\nThese standard uncertainties (k = 1) go into the bench file's `[uncertainty]`."
    yield keys_of(BudgetInputs, defaults=DEFAULTS | SHUNT_DEFAULTS)


def drivers():
    """Describe each driver's line and other defaults, and then each key once, with the drivers that have it."""
    lines, owners = [], {}
    for name, role in {name: role for role, names in BUILT_IN.items() for name in names}.items():
        driver = find_driver(role, name)
        link, fields = driver.LINK, driver.Settings.model_fields
        line = f"{link.baud_rate} {link.data_bits}{link.parity}{link.stop_bits} {link.flow_control}".removesuffix(
            " none"
        )
        own = [
            base for base in driver.Settings.__mro__ if issubclass(base, BaseModel) and base is not BaseModel
        ]
        usual = {
            key: field.default for base in (Travel, *OF_A_ROLE) for key, field in base.model_fields.items()
        }
        changed = [
            f"`{key}={shown(field.default)}`"
            for key, field in fields.items()
            if field.default != usual.get(key, field.default) and key != "voltage_limit_v"
        ]
        by_meter = "by meter" if "meter" in fields else "none" if name == "manual" else line
        lines.append((f"`{name}`", " ".join([by_meter, *changed])))
        for base in own:
            for row in key_rows(base) if base not in OF_A_ROLE else ():
                owners.setdefault(row, []).append(f"`{name}`")
    yield table(["Driver", "Serial line, and other defaults"], lines)
    yield table(
        ["Key", "Default", "Meaning", "Drivers"], [(*row, ", ".join(names)) for row, names in owners.items()]
    )


def bench_keys():
    yield "# The bench file\n\nThe tables `[setup]` and `[uncertainty]` are among [the settings](settings.md#setup)."
    for title, *models in [
        ("At the top", General),
        ("`[notify]`", Notify),
        ("Every instrument", Connection, LinkSettings),
        ("`[stage]` and `[azimuth_stage]`", Travel, StageSettings),
        ("`[source_meter]`", SourceMeterSettings),
        ("`[pyranometer]` and `[thermometer]`", SensorSettings),
        ("`[shutter]`", Shading),
        ("`[lamp]`", LampSettings, Switching),
    ]:
        yield f"## {title}\n\n{keys_of(*models)}"
    yield "## Drivers"
    yield from drivers()
    yield f"## A register map\n\n{keys_of(modbus_sensor.RegisterMap)}"
    yield "Each register has these keys."
    yield keys_of(modbus_sensor.Register, modbus_sensor.Check, modbus_sensor.Quantity)


def scenario_keys():
    yield f"# Scenarios\n\nThese keys say what is true in [the simulator](simulator.md).\n\n{keys_of(Scenario)}"
    names = {}
    for name, field in Scenario.model_fields.items():
        if is_a_table(Scenario, name):
            names.setdefault(Fault if name == "faults" else field.annotation, []).append(name)
    for model, tables in names.items():
        yield f"## {' and '.join(tables)}\n\n{keys_of(model)}"


def on_one_line(text):
    return " ".join(text.replace("``", "`").split())


def commands():
    yield (
        "# Commands\n\n`labd COMMAND -h` gives a command's options and an example. The exit status is 0 even with "
        "warnings. It is 1 if a run or its validation failed, 2 for wrong input, and 128 + n after signal n."
    )
    found = typer.main.get_command(cli.app).commands
    yield table(
        ["Command", "What it does"],
        [(f"`{name}`", on_one_line(found[name].help)) for names in cli.GROUPS.values() for name in names],
    )


def routes():
    with scratch_home(), Database() as database:
        paths = build_app(Worker(database, BenchOwner(bench_with()))).openapi()["paths"]
    yield "# Routes\n\n[The HTTP API](http-api.md) says how to call these."
    rows = [
        (f"`{method.upper()} {path}`", on_one_line(route["description"]))
        for path, methods in paths.items()
        for method, route in methods.items()
    ]
    yield table(["Route", "What it does"], rows)


PAGES = {
    f"{page.__name__.replace('_', '-')}.md": page
    for page in (settings, bench_keys, scenario_keys, commands, routes)
}


def text_of(name):
    return "\n\n".join([*PAGES[name](), "<!-- `python -m tests.reference` writes this page. -->"]) + "\n"


if __name__ == "__main__":
    for name in PAGES:
        (DOCS / name).write_text(text_of(name), encoding="utf-8")
