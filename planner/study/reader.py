"""Reading a study's folder into a `Study`, with every problem found in one pass."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pandas as pd

from geodata.errors import InputError, Problem
from geodata.inputs import limits
from geodata.inputs.csv_files import decode
from geodata.inputs.downloads import DownloadCache
from geodata.inputs.sources import STUDY_FILE
from geodata.inputs.temp_files import scratch_folder
from planner.modes import is_by_road
from planner.study import sample_figures, size_limits, validation
from planner.study.columns import TABLES
from planner.study.folders import study_folder
from planner.study.plausibility import blank_problems, plausibility_warnings
from planner.study.plots import with_plots
from planner.study.possible_flows import PossibleFlows
from planner.study.registers.merging import with_registers
from planner.study.settings import Settings, parse_settings
from planner.study.site_locations import with_degrees
from planner.study.study import Study, TableNames
from planner.study.table_discovery import TableFiles, find_tables, named_files
from planner.study.table_parsing import empty_table, typed_table


def read_study(
    path: str | Path,
    *,
    also_check: Callable[[Study], list[Problem]] | None = None,
    downloads: DownloadCache | None = None,
) -> Study:
    """Read and validate a study.

    Args:
        path: Its folder, its `study.toml` or its workbook.
        also_check: A further check, which sees the study even if some of its cells are wrong.
        downloads: Where to keep a register at a URL. Without it, that is fetched each time.

    Raises:
        InputError: with every problem found.
    """
    folder = study_folder(path)
    if not (folder / STUDY_FILE).is_file():
        fix = "Name a study's folder, or start one with `hazplan init`."
        raise InputError([Problem(str(folder), f"There is no {STUDY_FILE} here.", fix)])
    settings, problems = _read_settings(folder)
    unread = {STUDY_FILE} if problems else set()
    try:
        with find_tables(folder, settings) as files:
            tables = _read_tables(files, settings, problems, unread)
    except InputError as error:
        raise InputError([*problems, *error.problems]) from None
    settings = settings.with_districts(settings.districts, folder)
    tables["lanes"] = _with_route_names(tables["lanes"])
    study = Study(
        folder,
        settings,
        **tables,
        names=files.names,
        warnings=tuple(files.warnings),
        outlines=files.outlines,
    )
    if settings.registers:
        study = _with_registers(study, downloads, problems, unread)
    try:
        study = with_plots(study)
    except InputError as error:
        problems += [] if "sites" in unread else error.problems
        unread.add("facilities")
    flows = PossibleFlows(study)
    problems += _problems_between_cells(flows, problems, unread)
    if also_check and STUDY_FILE not in unread:
        problems += also_check(study)
    if problems:
        order = {study.names.label(name): at for at, name in enumerate(TABLES)}
        problems = list(dict.fromkeys(problems))  # A row for all plots is at fault only once.
        raise InputError(sorted(problems, key=lambda p: (order.get(p.file, -1), p.row or 0)))
    samples = sample_figures.sample_warnings(study)
    return replace(study, warnings=(*samples, *study.warnings, *plausibility_warnings(flows)))


def read_settings(path: str | Path) -> Settings:
    """Read a study's settings without its tables. Return the defaults if they have a problem."""
    return _read_settings(study_folder(path))[0]


def read_report_settings(path: str | Path) -> Settings:
    """Read the settings as `read_settings` does, but refuse a problem that loses `[report]`."""
    folder = study_folder(path)
    settings, problems = _read_settings(folder)
    with suppress(OSError):
        if problems and b"[report" in (folder / STUDY_FILE).read_bytes().replace(b"\0", b""):
            raise InputError(problems)
    return settings


def table_names(path: str | Path) -> TableNames:
    """Return what to call the tables of a study, for messages about its stored copy."""
    folder = study_folder(path)
    try:
        with find_tables(folder, _read_settings(folder)[0]) as files:
            return files.names
    except (InputError, OSError):
        return TableNames()


def input_files(path: str | Path) -> list[Path]:
    """List the files on disk that a study is read from."""
    folder = study_folder(path)
    names = {f"{table}.csv" for table in TABLES} | {f for f, _ in table_names(path).places.values()}
    with suppress(InputError, OSError):
        names |= named_files(_read_settings(folder)[0])
    return [folder / name for name in names if os.path.isfile(folder / name)]  # noqa: PTH113 - It may be a URL.


def _read_settings(folder: Path) -> tuple[Settings, list[Problem]]:
    try:
        data = limits.read_bytes(folder / STUDY_FILE, STUDY_FILE, limits.SETTINGS_BYTES)
        text = decode(data, STUDY_FILE).text
        for row, line in enumerate(text.split("\n"), start=1):
            if len(line) > limits.SETTINGS_LINE.most:
                raise limits.SETTINGS_LINE.refusal(STUDY_FILE, "The line is too long.", row)
        settings = parse_settings(text)
    except InputError as error:
        return Settings.model_validate({}), list(error.problems)
    except (RecursionError, ValueError):  # tomllib has limits of its own.
        message = "It has brackets too deep or a number too long."
        return Settings.model_validate({}), [Problem(STUDY_FILE, message, "Correct that.")]
    name = settings.name or folder.resolve().name
    return settings.model_copy(update={"name": name}), []


def _with_registers(
    study: Study, downloads: DownloadCache | None, problems: list[Problem], unread: set[str]
) -> Study:
    with scratch_folder() as scratch:
        cache = downloads or DownloadCache(scratch, ask_again=False)
        try:
            merged = with_registers(study, cache.url, unread)
        except InputError as error:
            cache.hold()
            problems += error.problems
            unread |= {"sites", "supply"}
            unread |= {"facilities"} if study.settings.has_registered_plants else set()
            return study
        cache.commit()
    return merged


def _read_tables(
    files: TableFiles, settings: Settings, problems: list[Problem], unread: set[str]
) -> dict[str, pd.DataFrame]:
    """Read every table, adding to `files.warnings`. One that is absent or unread has no rows."""
    tables = {}
    currencies: dict[str, str] = {}
    for name, faults in files.problems.items():
        problems += faults
        unread.add(name)
    for name, read in files.readers.items():
        try:
            text = read()
            size_limits.require_rows(name, len(text.cells), text.file)
            text = replace(text, decimal_mark=settings.decimal_mark)
            text = with_degrees(text, settings) if name == "sites" else text
            table, period_name = TABLES[name], settings.period_name
            if name == "facilities" and settings.has_registered_plants:
                # A blank status means open for a register's plant, so it stays blank for now.
                columns = (
                    replace(c, default="") if c.name == "status" else c for c in table.columns
                )
                table = replace(table, columns=tuple(columns))
            tables[name], faults, notes = typed_table(table, text, currencies, period_name)
            problems += faults
            files.warnings += notes
        except InputError as error:
            problems += error.problems
            unread.add(name)
    return tables | {name: empty_table(TABLES[name]) for name in TABLES.keys() - tables.keys()}


def _with_route_names(lanes: pd.DataFrame) -> pd.DataFrame:
    """Name a blank route after a mode other than the road, so that it stands beside the road's."""
    if (is_road := is_by_road(lanes)).all():
        return lanes
    return lanes.assign(route=lanes["route"].where(is_road | (lanes["route"] != ""), lanes["mode"]))


def _problems_between_cells(
    flows: PossibleFlows, earlier: list[Problem], unread: set[str]
) -> list[Problem]:
    """List the problems between cells, but not those that follow from an `earlier` one."""
    study = flows.study
    try:
        size_limits.require_modest_model(flows)
    except InputError as error:
        return list(error.problems)
    misnamed = list(validation.reference_problems(study, unread))
    repeated = list(validation.key_problems(study))
    found = [*repeated, *validation.consistency_problems(study, unread)]
    found += [] if unread or repeated else blank_problems(flows)
    reported = {(problem.file, problem.row) for problem in earlier}
    problems = misnamed + [p for p in found if (p.file, p.row) not in reported]
    rules = study.names.label("rules")
    faulty = {problem.row for problem in (*earlier, *problems) if problem.file == rules}
    # A facility without a technology has been reported, and rules may have meant it.
    if not (unread or misnamed or repeated or "" in study.facilities["technology"].tolist()):
        problems += validation.rule_problems(flows, faulty)
    return problems
