"""The bench file: what labd knows of its instruments, their calibration, the geometry and the limits."""

import difflib
import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib import resources
from pathlib import Path
from typing import Any

from labd_drivers import Driver, DriverSettings, LinkSettings
from labd_drivers.catalogue import driver_names, find_driver
from labd_drivers.source_meters.shunt import CurrentMeterSettings, Shunt
from labd_drivers.stages.manual import ManualStage
from labd_drivers.transport.ports import is_serial_line
from pydantic import BaseModel, Field, PositiveFloat, create_model

from labd.bench.roles import ROLES, HandTravel, NoAddress, Travel
from labd.errors import InputError
from labd.fitting.setup import SPECTRAL_KEYS, BudgetInputs, Setup
from labd.formats.options import with_named_tables
from labd.home import BenchLabels, home_path, stored_path
from labd.model.facts import Fact, Facts, facts_in
from labd.protocol.model import table_at
from labd.userfiles import Settings, read_toml, suggest, validate

SIMULATED_ADDRESS = "sim"
UNWATCHED_LAMP_PERCENT = (
    0.05  # how far a lamp may wander between two references, with no pyranometer to see it
)

Table = Mapping[str, object]  # a table of a TOML file, before it is checked


class Notify(Settings):
    urls: list[str] = Field(default_factory=list)
    """Apprise's URLs."""
    long_hold_s: PositiveFloat = 300.0
    """A wait of this length gives a message."""


class General(Settings):
    """The keys at the top of the file."""

    name: str = ""
    """The page and the report show it."""
    simulated: bool = False
    simulated_speed: float = Field(default=1.0, gt=0, le=100)
    """``labd sim serve`` writes these."""
    spectrum: str = "AM1.5G"
    """You declare it. labd warns if it differs from the protocol's."""
    waive_thermometer: bool = False
    """This allows a bench without one. Every result then has a warning."""
    max_temperature_c: float = 85.0
    """The guard shades a hotter sample, and ends the job."""
    uncertainty: BudgetInputs = BudgetInputs()
    setup: Setup = Setup()
    notify: Notify = Notify()


_TABLES: dict[str, Any] = {
    name: (Table, ...) if role.is_required else (Table | None, None) for name, role in ROLES.items()
}
WholeFile: type[General] = create_model("WholeFile", __base__=General, **_TABLES)
# What each table takes whatever its driver, to tell where a stray key belongs.
_COMMON_KEYS: dict[str, type[BaseModel]] = {
    "": WholeFile,
    **{
        name: create_model(name, __base__=role.settings)
        for name, role in ROLES.items()
        if name == role.protocol
    },
}


@dataclass(frozen=True)
class Entry:
    """One instrument's table, checked. ``settings`` has every key of it, defaults included."""

    role: str
    driver_class: type[Driver]
    settings: Any
    link: LinkSettings

    @property
    def address(self) -> str:
        """Each role with the address "sim" has a wire of its own; "sim:NAME" names one to share."""
        address: str = self.settings.address
        if not self.has_link:
            return f"no link:{self.role}"
        return f"{address}:{self.role}" if address == SIMULATED_ADDRESS else address

    @property
    def is_manual(self) -> bool:
        """Whether a person does this instrument's work."""
        return issubclass(self.driver_class, ManualStage)

    @property
    def is_homed_by_hand(self) -> bool:
        """Whether this stage needs a person at the start of each job, and after each fault."""
        return self.is_manual or self.settings.is_zeroed_by_hand

    @property
    def has_link(self) -> bool:
        return self.driver_class.HAS_LINK

    @property
    def is_serial(self) -> bool:
        return self.has_link and is_serial_line(self.address)

    @property
    def is_in_process(self) -> bool:
        return self.address.startswith(f"{SIMULATED_ADDRESS}:")


@dataclass(frozen=True)
class BenchFile:
    """A checked bench file. ``entries`` are its instruments, by role."""

    path: Path | None  # None: the simulated bench that ships with labd
    tables: Mapping[str, Any]
    general: General
    entries: Mapping[str, Entry]

    @property
    def linked(self) -> dict[str, Entry]:
        """The instruments that labd opens a port for."""
        return {role: entry for role, entry in self.entries.items() if entry.has_link}

    @property
    def can_shade(self) -> bool:
        """Whether labd can take the light from the sample: with a shutter, or by switching the lamp."""
        lamp = self.entries.get("lamp")
        return "shutter" in self.entries or (lamp is not None and lamp.settings.has_safe_state)

    @property
    def is_in_process(self) -> bool:
        return self.entries["source_meter"].is_in_process

    @property
    def takes_curves(self) -> bool:
        """Whether the sample's meter can take I-V curves. A multimeter with a shunt gives only Isc."""
        return not self.entries["source_meter"].driver_class.ISC_ONLY

    @property
    def labels(self) -> BenchLabels:
        instruments = {
            role: [entry.settings.driver, entry.settings.address] for role, entry in self.entries.items()
        }
        address = next(iter(self.real_addresses), None)
        return BenchLabels(stored_path(self.path), self.is_simulated, address, self.general.name, instruments)

    def facts(self, since: str | None = None) -> list[Fact]:
        """Return what the instruments' own settings imply, and what the file states of the optics and the budget."""
        stage, meter = self.entries["stage"].settings, self.entries["source_meter"].settings
        inputs = _implied_by(stage, meter)
        if "pyranometer" not in self.entries:
            inputs["monitor_noise_percent"] = UNWATCHED_LAMP_PERCENT
        implied = facts_in({"uncertainty": inputs}, "implied", since, "an instrument's settings")
        stated = self.general.model_dump(mode="json", include={"setup", "uncertainty"})
        if files := _named_files(
            self.tables
        ):  # read only now, so that a lost one never hinders the safe state
            tables = with_named_tables(files, self.path.parent if self.path else Path())
            stated["setup"] |= validate(Setup, tables, str(self.path), "setup.").model_dump(
                mode="json", include=set(files)
            )
        return implied + facts_in(stated, "bench_file", since)

    @property
    def is_simulated(self) -> bool:
        return self.general.simulated or self.is_in_process

    @property
    def real_addresses(self) -> list[str]:
        """A library's instrument without an address goes by its driver, so that it is locked too."""
        return [
            entry.address if entry.has_link else entry.settings.address or entry.settings.driver
            for entry in self.entries.values()
            if not (entry.is_manual or self.is_in_process)
        ]

    def snapshot(self) -> dict[str, object]:
        """Return what a run keeps, with the defaults. Notification URLs hold passwords, and are left out."""
        snapshot = self.general.model_dump(mode="json", exclude={"notify", *ROLES}, exclude_none=True)
        snapshot["uncertainty"] = Facts({fact.key: fact for fact in self.facts()}).section("uncertainty")
        for role, entry in self.entries.items():
            settings = entry.settings.model_dump(mode="json", exclude_none=True)
            snapshot[role] = settings | entry.link.model_dump()
        return snapshot


def load_bench(path: Path | None = None) -> BenchFile:
    """Read the named file. The default is ``bench.toml`` in labd's home, or else the simulated bench."""
    default = home_path() / "bench.toml"
    if path is None and not (default.exists() or default.is_symlink()):
        return simulated_bench()
    path = (path or default).absolute()
    return parse_bench(read_toml(path), path)


def simulated_bench() -> BenchFile:
    with resources.as_file(resources.files("labd_config") / "simulated.toml") as path:
        return parse_bench(read_toml(path), None)


def parse_bench(tables: Table, path: Path | None) -> BenchFile:
    """Check a bench file's tables. One error names the problems of all instruments."""
    source = str(path or "the simulated bench")
    files = _named_files(tables)
    without_files = {"setup": {**table_at(tables, "setup"), **dict.fromkeys(files)}} if files else {}
    general = validate(WholeFile, {**tables, **without_files}, source, tables=_COMMON_KEYS)
    entries, problems = {}, []
    for role in ROLES:
        table = getattr(general, role)
        if table is not None:
            try:
                entries[role] = parse_entry(role, table, source)
            except InputError as error:
                problems.append(str(error))
    if problems:
        raise InputError("\n".join(problems))
    if "thermometer" not in entries and not general.waive_thermometer:
        raise InputError(
            f"{source} has no [thermometer], so the sample's temperature cannot be held in its band; "
            "add one, or put waive_thermometer = true at the top of the file (every result will say so)"
        )
    if general.simulated_speed != 1 and not general.simulated:
        raise InputError(f"{source}: simulated_speed is only for a bench with simulated = true")
    # A sensor without a link only reads, so it can stand beside simulated instruments.
    driven = [e for e in entries.values() if e.has_link or not (e.is_manual or ROLES[e.role].is_monitor)]
    if len({entry.is_in_process for entry in driven}) > 1:
        raise InputError(
            f"{source} mixes real addresses with '{SIMULATED_ADDRESS}'; a bench is one or the other. "
            "To try a driver of your own beside simulated instruments, use 'labd sim serve'"
        )
    _check_shared_links(driven, source)
    if "lamp" in entries:
        entries["lamp"] = _with_safe_state(entries["lamp"], source, has_shutter="shutter" in entries)
    return BenchFile(path, tables, general, entries)


def _with_safe_state(lamp: Entry, source: str, *, has_shutter: bool) -> Entry:
    """Decide whether "off" belongs to the lamp's safe state, if the file does not say."""
    is_stated, is_arc = lamp.settings.off_in_safe_state, lamp.settings.cool_down_s > 0
    if is_stated and is_arc:
        raise InputError(
            f"{source}: lamp.off_in_safe_state = true would switch the lamp for every run, and this one must cool "
            f"for {lamp.settings.cool_down_s:g} s each time (cool_down_s). Shade the sample with a shutter instead"
        )
    is_so = not (is_arc or has_shutter) if is_stated is None else is_stated
    return replace(lamp, settings=lamp.settings.model_copy(update={"off_in_safe_state": is_so}))


def _named_files(tables: Table) -> dict[str, object]:
    setup = table_at(tables, "setup")
    return {key: setup[key] for key in SPECTRAL_KEYS if isinstance(setup.get(key), str)}


def driver_named(role: str, name: object, source: str) -> type[Driver]:
    if not isinstance(name, str):
        raise InputError(f"{source}: [{role}] needs the key 'driver', one of {', '.join(driver_names(role))}")
    try:
        return find_driver(role, name)
    except KeyError:
        raise InputError(
            f"{source}: unknown {role} driver '{name}'; {suggest(name, driver_names(role))}"
        ) from None
    except ImportError as error:
        raise InputError(f"{source}: {role}.driver: {error}") from error


def parse_entry(role: str, table: Table, source: str) -> Entry:
    """Check one instrument's table against the keys of its role, its driver and its link."""
    misspelt = difflib.get_close_matches("driver", table, n=1)
    if misspelt and "driver" not in table:
        raise InputError(f"{source}: unknown key '{role}.{misspelt[0]}'; did you mean 'driver'?")
    driver_class = driver_named(role, table.get("driver"), source)
    is_manual = issubclass(driver_class, ManualStage)
    model = _table_model(role, driver_class.Settings, has_link=driver_class.HAS_LINK, is_manual=is_manual)
    settings = validate(model, table, source, f"{role}.", _COMMON_KEYS)
    assert isinstance(settings, DriverSettings)
    chosen = {key: getattr(settings, key) for key in LinkSettings.model_fields if key in table}
    return Entry(role, driver_class, settings, driver_class.link_defaults(settings).model_copy(update=chosen))


@functools.cache
def _table_model(
    role: str, driver_settings: type[DriverSettings], *, has_link: bool = True, is_manual: bool = False
) -> type[BaseModel]:
    shared, connection = ROLES[role].settings
    own = shared if driver_settings is DriverSettings else driver_settings  # it may have no keys of its own
    without_address = [] if has_link or is_manual else [NoAddress]
    return create_model(
        role, __base__=(own, *without_address, HandTravel if is_manual else connection, LinkSettings)
    )


def _check_shared_links(entries: list[Entry], source: str) -> None:
    for index, entry in enumerate(entries):
        for other in entries[:index]:
            if other.address != entry.address:
                continue
            both = f"{source}: the {other.role} and the {entry.role} both have the address {entry.address}"
            if not (entry.driver_class.SHARES_LINK and other.driver_class.SHARES_LINK):
                raise InputError(f"{both}, and their drivers cannot share one")
            is_stage_pair = isinstance(entry.settings, Travel) and isinstance(other.settings, Travel)
            if is_stage_pair and entry.settings.place_on_link == other.settings.place_on_link:
                raise InputError(f"{both} and {entry.settings.place_on_link}, so they are the same stage")
            differing = [key for key, value in entry.link if getattr(other.link, key) != value]
            if differing:
                raise InputError(f"{both}, but differ in {', '.join(differing)}; set the same for both")


def _implied_by(stage: DriverSettings, meter: DriverSettings) -> dict[str, float]:
    """Return the inputs of the budget that follow from the settings of the stage and of the sample's meter."""
    implied: dict[str, float] = {}
    if isinstance(stage, ManualStage.Settings):
        implied["angle_resolution_deg"] = stage.resolution_deg
    if isinstance(meter, CurrentMeterSettings):
        implied["shunt_ohm"] = meter.load_ohm
        implied["sample_voc_v"] = meter.voc_v
        implied["shunt_heating_k_per_w"] = 0.0  # an amplifier has no shunt that could warm up
    if isinstance(meter, Shunt.Settings):
        implied["shunt_temperature_coefficient_per_k"] = meter.temperature_coefficient_ppm_per_k * 1e-6
        # The budget heats the whole load, but only the shunt's part of it changes the reading.
        implied["shunt_heating_k_per_w"] = meter.heating_k_per_w * meter.resistance_ohm / meter.load_ohm
    return implied
