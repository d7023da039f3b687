"""The manual's commands run, and its generated pages are current."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

import hazplan
from hazplan._cli.main import build_parser, main
from tests.studies import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def test_the_reference_is_current():
    for name, text in runpy.run_path(str(ROOT / "docs" / "generate.py"))["pages"]().items():
        assert (ROOT / "docs" / "reference" / name).read_text("utf-8") == text, "Run make docs."


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def follow(page, capfd):
    """Save the page's files and run its commands, in order. Returns all that they print."""
    text = (ROOT / page).read_text("utf-8")
    for language, file, block in re.findall(r'```(\w+)(?: title="(.*)")?\n((?s:.*?))```', text):
        if file:
            Path(file).parent.mkdir(exist_ok=True)
            Path(file).write_text(block, "utf-8")
        for line in block.splitlines() if language == "sh" else ():
            assert main(shlex.split(line.partition(" > ")[0], comments=True)[1:]) == 0, line
    return capfd.readouterr().out


@pytest.fixture
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@pytest.mark.usefixtures("_elsewhere")
def test_the_pages_on_results_the_warehouse_and_questions(capfd):
    follow("docs/results.md", capfd)
    (query,) = blocks("docs/results.md", "sql")
    assert set(hazplan.sql("valley", query)["plan"]) == {1, 2, 3}
    assert "facility_loads" in follow("docs/warehouse.md", capfd)
    Path("valley").rename("earlier")
    assert "regret" in follow("docs/questions.md", capfd)


@pytest.mark.slow
@pytest.mark.usefixtures("_elsewhere")
def test_the_tutorial(capfd):
    assert "town:incineration" in follow("docs/tutorial.md", capfd)
    assert "Solvents on the coast" in Path("coast/results/report.html").read_text("utf-8")
    assert Path("plans.xlsx").exists()


@pytest.mark.slow
@pytest.mark.usefixtures("_elsewhere")
def test_the_siting_study_from_screening_to_the_report(capfd):
    printed = follow("docs/siting-study.md", capfd)
    quoted = re.findall(r"\d[\d,]{8}", (ROOT / "docs/siting-study.md").read_text("utf-8"))
    assert len(quoted) == 2
    assert all(figure in printed for figure in quoted)
    assert "the best plan adds landfill at P" in printed
    page = Path("landfill.html").read_text("utf-8")
    for kind in ("screen", "baseline", "explain", "robustness", "sweep", "burden"):
        assert f'id="{kind}' in page
    assert "What do these conditions change?" in Path("without-P2.html").read_text("utf-8")


def test_every_command_in_the_manual_is_one_that_parses():
    pages = [page.relative_to(ROOT) for page in PAGES]
    lines = [
        line
        for page in pages
        for block in blocks(page, "(?:sh|console)")
        for line in block.splitlines()
    ]
    commands = [
        shlex.split(line.partition(" > ")[0], comments=True)
        for line in lines
        if line.startswith("hazplan ")
    ]
    assert len(commands) > 40
    for words in commands:
        assert build_parser().parse_args(words[1:]).command.call.endswith(words[1])
