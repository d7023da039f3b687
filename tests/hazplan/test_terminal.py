"""What a person sees: the list of commands, progress, and warnings that are not new."""

import inspect
import logging
import re
import sys

import pytest

import hazplan
from hazplan._cli.console import messages_shown
from hazplan._cli.main import main
from tests.geodata import grid_town as grid
from tests.studies import write_study

UNUSED_LANE = "from,to,km,people / A,Near,10,90 / A,Far,30,10 / Near,A,1,1"
UNUSED = "Warning: lanes.csv, row 4: unused"
ONE_LINE = "Warning: The study still has 1 earlier warning. `hazplan check` gives the full text."


@pytest.fixture
def warnings_of(capsys):
    def run(*words):
        assert main([*map(str, words), "--quiet"]) == 0
        return capsys.readouterr().err.splitlines()

    return run


def test_help_puts_every_command_under_one_heading(capsys):
    with pytest.raises(SystemExit):
        main(["--help"])
    groups = re.findall(r"(?m)^([A-Z].*):\n((?:  .*\n)+)", capsys.readouterr().out)
    listed = {heading: re.findall(r"(?m)^  (\w+) ", lines) for heading, lines in groups}
    functions = {name for name in hazplan.__all__ if inspect.isfunction(getattr(hazplan, name))}
    commands = sorted(name for names in listed.values() for name in names)
    assert commands == sorted(functions - {"load_run", "load_analysis"})
    assert listed["Start a study"] == ["init", "check", "demo"]


def test_a_warning_is_given_in_full_once_and_then_by_check_and_refresh(tmp_path, warnings_of):
    study = write_study(tmp_path, lanes=UNUSED_LANE)
    (full,) = warnings_of("check", study)
    assert full.startswith(UNUSED)
    assert not (study / "results").exists()
    assert warnings_of("solve", study) == [full]
    assert warnings_of("front", study) == warnings_of("explain", study) == [ONE_LINE]
    assert warnings_of("check", study) == warnings_of("refresh", study) == [full]
    assert hazplan.load_run(study).warnings == (full.removeprefix("Warning: "),)

    (study / "budget.csv").write_text("a,b")
    new, old = warnings_of("solve", study)
    assert (new.startswith("Warning: budget.csv"), old) == (True, ONE_LINE)
    assert warnings_of("solve", study) == [
        ONE_LINE.replace("1 earlier warning", "2 earlier warnings")
    ]


def test_a_warning_is_new_to_another_study_and_to_a_program(tmp_path, warnings_of, caplog):
    for name in ("one", "other"):
        study = write_study(tmp_path / name, lanes=UNUSED_LANE)
        assert warnings_of("solve", study, "--results", tmp_path)[0].startswith(UNUSED)
    hazplan.solve(study, results=tmp_path)
    assert "row 4: unused" in caplog.text


def test_a_warning_about_the_roads_is_left_to_refresh(tmp_path, warnings_of):
    town = grid.grid_town(tmp_path, max_snap_m=5000)
    grid.write_sites(town, Far=(2000, 7500))
    full = warnings_of("refresh", town)
    assert any("from a usable road" in line for line in full)
    (line,) = warnings_of("solve", town)
    assert re.search(f"has {len(full)} earlier .*`hazplan refresh` gives", line)
    assert warnings_of("refresh", town) == full


@pytest.fixture
def terminal(monkeypatch, capsys):
    """Makes standard error pass for a terminal, when it is called."""

    def pretend(kind="xterm"):
        monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
        monkeypatch.setenv("TERM", kind)
        monkeypatch.setenv("COLUMNS", "150")
        for name in ("TTY_COMPATIBLE", "TTY_INTERACTIVE", "FORCE_COLOR"):
            monkeypatch.delenv(name, raising=False)

    return pretend


def test_a_front_has_a_bar_on_a_terminal_and_plain_lines_elsewhere(tmp_path, capsys, terminal):
    words = ["front", str(write_study(tmp_path, toml="", lanes=UNUSED_LANE)), "--points", "3"]
    assert main(words) == 0
    plain = capsys.readouterr()
    assert "\nRisk at most 5,000: cost 2,000, risk 5,000\n" in plain.err
    assert "\x1b" not in plain.err

    terminal()
    assert main(words) == 0
    drawn = capsys.readouterr()
    assert "━" in drawn.err
    assert "100%" in drawn.err
    assert ONE_LINE in drawn.err
    assert "\x1b[?25h" in drawn.err.rpartition("\x1b[?25l")[2]  # The cursor is back.
    assert drawn.out == plain.out.replace("Run 1", "Run 2")

    assert main([*words, "--quiet"]) == 0
    assert capsys.readouterr().err == f"{ONE_LINE}\n"
    terminal("dumb")
    assert main(words) == 0
    assert "Risk at most 5,000: cost 2,000, risk 5,000\n" in capsys.readouterr().err


def test_a_name_is_no_markup_in_the_bar(tmp_path, capsys, terminal):
    terminal()
    with messages_shown("solve", {"study": tmp_path}):
        logging.getLogger("hazplan").info("Reading [/roads] :fire:")
        logging.getLogger("hazplan").info("Without [red]A[/b]", extra={"progress": (1, 4)})
    shown = capsys.readouterr().err
    for text in ("Reading [/roads] :fire:", "Without [red]A[/b]", "25%"):
        assert text in shown
