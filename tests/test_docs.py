"""The manual's commands run and print what it shows, and its generated pages are current."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

import hazplan
from hazplan._cli.main import build_parser, main
from tests.studies import ROOT

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def test_the_reference_is_current():
    generated = runpy.run_path(str(ROOT / "docs" / "generate.py"))
    assert generated["STUB"].read_text("utf-8") == generated["type_stub"](), "Run make docs."
    for name, text in generated["pages"]().items():
        assert (ROOT / "docs" / "reference" / name).read_text("utf-8") == text, "Run make docs."


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def links(text):
    """The file and the anchor of each link within the repository. Either may be blank."""
    return re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text)


def anchors(page):
    """Those that GitHub gives to the page's headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_somewhere(page):
    for file, anchor in links(prose(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_every_page_is_in_the_readme_s_table():
    readme, *manual = PAGES
    section = prose(readme).partition("\n## Manual\n")[2].partition("\n## ")[0]
    table = "\n".join(line for line in section.splitlines() if line.startswith("|"))
    assert {ROOT / file for file, _ in links(table)} == set(manual)


def test_every_source_file_that_the_manual_names_is_there():
    pattern = r"`((?:hazplan|flows|warehouse|planner|geodata|tests)/[\w./]+)`"
    named = {path for page in PAGES for path in re.findall(pattern, page.read_text("utf-8"))}
    assert "geodata/routing/weights.py" in named
    assert [path for path in named if "NAME" not in path and not (ROOT / path).exists()] == []


def test_only_the_architecture_page_names_source_files():
    pattern = r"`(?:hazplan|flows|warehouse|planner|geodata|tests)/[\w./]+`"
    naming = [page.name for page in PAGES if re.search(pattern, page.read_text("utf-8"))]
    assert naming == ["architecture.md"]


def follow(page, capfd):
    """Save the page's files and run its commands, in order, and return all that they print.

    Each line of an `output` block must be in what the commands just before it printed.
    """
    text = (ROOT / page).read_text("utf-8")
    printed = []
    for language, file, block in re.findall(r'```(\w+)(?: title="(.*)")?\n((?s:.*?))```', text):
        if file:
            Path(file).parent.mkdir(exist_ok=True)
            Path(file).write_text(block, "utf-8")
        elif language == "sh":
            for line in block.splitlines():
                assert main(shlex.split(line.partition(" > ")[0], comments=True)[1:]) == 0, line
            printed.append("".join(capfd.readouterr()))
        elif language == "output":
            for line in block.splitlines():
                assert " ".join(line.split()) in " ".join(printed[-1].split())
    return "".join(printed)


@pytest.fixture
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@pytest.mark.usefixtures("_elsewhere")
def test_the_pages_on_results_the_warehouse_and_questions(capfd):
    follow("docs/output/plans.md", capfd)
    (query,) = blocks("docs/running/warehouse.md", "sql")
    assert set(hazplan.sql("valley", query)["plan"]) == {1, 2, 3}
    assert "facility_loads" in follow("docs/running/warehouse.md", capfd)
    Path("valley").rename("earlier")
    assert "regret" in follow("docs/questions/questions.md", capfd)


@pytest.mark.slow
@pytest.mark.usefixtures("_elsewhere")
def test_the_tutorial(capfd):
    assert "town:incineration" in follow("docs/start/tutorial.md", capfd)
    assert "Solvents on the coast" in Path("coast/results/report.html").read_text("utf-8")
    assert Path("plans.xlsx").exists()


@pytest.mark.slow
@pytest.mark.usefixtures("_elsewhere")
def test_the_worked_example_of_the_risk_index_adds_up(capfd):
    page = "docs/start/risk-index.md"
    printed = follow(page, capfd)
    rows = re.findall(r"^\|.*?((?: [\d,.]+ \|){4})$", prose(ROOT / page), re.MULTILINE)
    terms = [[float(cell) for cell in row.replace(",", "").split("|")[:4]] for row in rows]
    assert all(tonnes * people * hazard == risk for tonnes, people, hazard, risk in terms)
    total = f"{sum(risk for *_, risk in terms):,.0f}"
    assert f"**{total}**" in prose(ROOT / page)
    assert total in printed


@pytest.mark.slow
@pytest.mark.usefixtures("_elsewhere")
def test_the_siting_study_from_screening_to_the_report(capfd):
    printed = follow("docs/start/siting-study.md", capfd)
    for phrase in (
        "(P2:landfill) x2 (2029 and 2035)",
        "fall short in 2031",
        "(P2) not ready in 2029",
    ):
        assert phrase in printed
    assert "the best plan retimes landfill" in printed
    page = Path("landfill.html").read_text("utf-8")
    for kind in ("screen", "phases", "baseline", "explain", "robustness", "sweep", "burden"):
        assert f'id="{kind}' in page
    assert "What do these conditions change?" in Path("without-P2.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.usefixtures("_elsewhere")
def test_the_needs_assessment_from_today_to_what_to_build(capfd):
    assert "imported: Mine in the north" in follow("docs/start/needs-assessment.md", capfd)
    page = Path("needs.html").read_text("utf-8")
    for part in ('id="needs', 'id="baseline', "Demand against capacity", "Capacity with the plan"):
        assert part in page


@pytest.mark.slow
@pytest.mark.usefixtures("_elsewhere")
def test_the_page_on_tours(capfd):
    assert "the best choice found adds transfer at" in follow("docs/questions/tours.md", capfd)
    assert 'class="tour"' in Path("rounds/results/report.html").read_text("utf-8")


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
        assert build_parser().parse_args(words[1:]).command.name == words[1]


@pytest.mark.slow
@pytest.mark.usefixtures("_elsewhere")
def test_the_page_on_rail(capfd):
    assert "Eastfield Kiln" in follow("docs/input/rail.md", capfd)
