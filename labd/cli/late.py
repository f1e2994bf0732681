"""What the commands call, each imported when it is first used. So a command waits only for what it needs.

To add a name, add its import below. mypy and import-linter read these lines, and so does ``__getattr__``.
"""

# ruff: noqa: F401
import ast
import functools
from importlib import resources
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from labd.bench.file import BenchFile, load_bench, simulated_bench
    from labd.bench.lock import own_bench
    from labd.bench.operator import RequestInfo
    from labd.bench.safe_state import in_use_now, left_unsafe, make_bench_safe
    from labd.bench.simulation import ScenarioTables, check_scenario, read_scenario, serving
    from labd.bench.surveys import forget_surveys, stored_survey
    from labd.bench.template import bench_template
    from labd.cli.coating import predicted_curve
    from labd.cli.following import Outcome, attending, conclude, follow, measure_here, print_survey, short_job
    from labd.cli.queue import why_it_waits
    from labd.cli.summary import exit_status, print_parts, print_result, print_table
    from labd.cli.watch import ask_for_the_lamp, event_line, parse_answer, progress_lines
    from labd.daemon import server
    from labd.energy.estimate import estimate_energy
    from labd.energy.plane import Plane
    from labd.energy.weather import Weather, read_weather
    from labd.fitting.setup import Setup
    from labd.formats.changes import in_words
    from labd.formats.options import parse_pairs, parse_settings
    from labd.formats.spectra import read_index, read_response, read_spectrum
    from labd.formats.write import exports
    from labd.formats.write.exports import reading_notes
    from labd.home import home_folder, home_path
    from labd.lab.amend import amend_runs
    from labd.lab.backup import back_up, restore
    from labd.lab.bench_commands import CheckReport, check_instruments, move_stage
    from labd.lab.contact import (
        InstrumentContact,
        make_contact,
        new_contact,
        read_contact,
        replay_instrument,
        write_contact,
    )
    from labd.lab.handle import catching_signals
    from labd.lab.issuing import issue_report, withdraw_report, withdraw_run
    from labd.lab.job import Finished
    from labd.lab.lab import Lab
    from labd.lab.live import STALE_S, LiveValues
    from labd.lab.logs import keeping_logs
    from labd.lab.news import News, note_seen
    from labd.lab.owner import BenchOwner, Snapshot
    from labd.lab.request import Order, RunRequest, check_request
    from labd.lab.sources import as_one, is_run, load_result, load_sources, only_run, readings_for
    from labd.lab.status import MOUNT_REQUEST, LivePoint, Status
    from labd.lab.sync import sync
    from labd.lab.transfer import export_records, import_records
    from labd.model.result import SIMULATED_NOTICE, Result, amendments_of
    from labd.optics import (
        Design,
        FilmBounds,
        FilmFit,
        Layer,
        Light,
        SpectralTable,
        Stack,
        am15g,
        design_coating,
        fit_film,
        ideal_sun,
        stack_iam,
        stack_response,
        transmitted_power,
    )
    from labd.optics.broadband import SILICON_BAND_NM
    from labd.optics.film_fit import FittedPoint
    from labd.optics.stack import is_coherent
    from labd.protocol.model import table_at
    from labd.report import comparison, overlay
    from labd.report.blocks import TextTable
    from labd.report.coating_plots import curves_figure, film_fit_figure, render
    from labd.report.comparison import summarize_comparison
    from labd.report.content import render_html, render_pdf
    from labd.report.control import control_picture, summarize_control
    from labd.report.edition import Edition, Release
    from labd.report.energy_text import summarize_energy
    from labd.report.home_reports import report_folder
    from labd.report.letterhead import lab_path
    from labd.report.tables import facts_table
    from labd.results import list_runs, load_run
    from labd.results.control import begin_anew, control_chart
    from labd.results.files import analyze_path
    from labd.results.listing import find_events, find_run
    from labd.results.register import IssuedReport, find_report, issued_reports, name_of
    from labd.store import queue
    from labd.store.database import Database
    from labd.store.queue import QueuedRun
    from labd.store.register import read_pdf
    from labd.store.runs import Event, get_run
    from labd.survey.plan import choose_steps
    from labd.survey.text import NO_ZERO_OFFSET, zero_offset_lines
    from labd.sweep.plan import Progress
    from labd.userfiles import read_bytes, read_toml, validate, write_bytes, writing
else:

    def __getattr__(name: str) -> Any:
        if name not in _modules():
            raise AttributeError(name)
        return getattr(__import__(_modules()[name], fromlist=[name]), name)


@functools.cache
def _modules() -> dict[str, str | None]:
    nodes = ast.walk(ast.parse(resources.files("labd.cli").joinpath("late.py").read_bytes()))
    return {
        each.name: node.module for node in nodes if isinstance(node, ast.ImportFrom) for each in node.names
    }
