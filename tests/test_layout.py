"""The layout's rules that import-linter cannot state, and life beside a user's own modules."""

import ast
import os
import re
import subprocess
import sys
from functools import cache

import pytest

from flows.analysis_registry import analysis_kinds
from hazplan._cli.declaration import all_commands
from tests.studies import ROOT, write_study

PACKAGES = ("hazplan", "flows", "warehouse", "planner", "geodata")
# Each takes 30 ms or more to load, or is missing on some system.
SLOW = {
    "distributed", "duckdb", "fcntl", "folium", "geopandas", "msvcrt", "numba", "numpy", "openpyxl",
    "ortools", "osmium", "osmnx", "pandas", "prefect", "pydantic", "pyogrio", "pyproj", "rasterio",
    "requests", "resource", "rich", "scipy.ndimage", "scipy.sparse", "scipy.sparse.csgraph",
    "scipy.spatial", "urllib3", "uvicorn", "xlsxwriter", "pyarrow.parquet", "scipy.optimize",
    "docx", "matplotlib", "PIL",
    "babel",
}  # fmt: skip
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in PACKAGES
    for path in (ROOT / package).rglob("*.py")
}


def imported(node):
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if isinstance(node, ast.ImportFrom):
        return [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
    return []


@cache
def syntax(module):
    return ast.parse(FILES[module].read_text("utf-8"))


@cache
def slow_libraries(module):
    """Those that importing a module loads."""
    if module == "flows.orchestration":  # It sets Prefect up.
        return {"prefect"}
    if module not in FILES:
        return {name for name in SLOW if f"{module}.".startswith(f"{name}.")}
    names = (name for node in syntax(module).body for name in imported(node))
    return set().union(*map(slow_libraries, names))


def test_an_import_inside_a_function_always_spares_a_slow_library():
    inside = {
        (module, node.lineno): set().union(*map(slow_libraries, imported(node)))
        for module, path in FILES.items()
        if re.search(r"(?m)^ +(from|import) ", path.read_text("utf-8"))
        for function in ast.walk(syntax(module))
        if isinstance(function, ast.FunctionDef)
        for node in ast.walk(function)
        if imported(node)
    }
    assert {"folium"} <= set().union(*inside.values())
    assert [at for at, slow in inside.items() if slow <= slow_libraries(at[0])] == []


def python_in(project, *words, files):
    for name, text in files.items():
        (project / name).parent.mkdir(parents=True, exist_ok=True)
        (project / name).write_text(text)
    env = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.run(
        [sys.executable, *words], cwd=project, env=env, capture_output=True, text=True, check=False
    )


def test_a_user_s_folders_and_hazplan_both_import(tmp_path):
    write_study(tmp_path / "study")
    own = [
        "flows.etl",
        "flows.pipeline",
        "warehouse.load",
        "planner.week",
        "geodata.x",
    ]
    files = {f"{name.replace('.', '/')}.py": f"print('{name}')" for name in own}
    script = (
        f"import {', '.join(own)}, hazplan; print(hazplan.solve('study').plans[0].totals['cost'])"
    )
    # Their own Prefect must keep its settings.
    script += "; import sys; print('flows.orchestration' in sys.modules)"
    # Only the solver's own process waits for it to load, and a solve needs no report.
    script += "; print('ortools' in sys.modules or 'flows.steps.reporting' in sys.modules)"
    assert python_in(tmp_path, "-c", script, files=files).stdout.split() == [
        *own,
        "1000.0",
        "False",
        "False",
    ]


@pytest.mark.parametrize(
    ("file", "named", "fix"),
    [
        ("flows/__init__.py", "flows/__init__.py", "Delete that file"),
        ("planner.py", "planner.py", "Rename it"),
        ("geodata.py", "geodata.py", "Rename it"),
        ("flows/steps.py", "flows/steps.py", "Rename it"),
        ("flows/analyses.py", "flows/analyses.py", "Rename it"),
        ("flows/project.py", "flows/project.py", "Rename it"),
        ("warehouse/queries/__init__.py", "warehouse/queries", "Rename it"),
    ],
)
def test_a_module_that_hides_one_of_ours_is_named_with_the_fix(tmp_path, file, named, fix):
    files = {file: "raise SystemExit('It was run.')"}
    command = python_in(tmp_path, "-m", "hazplan", "--help", files=files)
    script = python_in(tmp_path, "-c", "from hazplan import solve", files=files)
    (line,) = command.stderr.splitlines()
    assert command.returncode == 1
    assert line.startswith(f"{tmp_path / named} hides hazplan's")
    assert fix in line
    assert script.stderr.endswith(f"ImportError: {line}\n")


def test_only_the_command_line_names_flags():
    flags = {a.spelling for command in all_commands().values() for a in command.arguments}
    arguments = {a.name for command in all_commands().values() for a in command.arguments}
    texts = {
        path.relative_to(ROOT).as_posix(): path.read_text("utf-8")
        for package in PACKAGES[1:]
        for path in (ROOT / package).rglob("*")
        if path.suffix in (".py", ".html")
    }
    naming = [file for file, text in texts.items() if flags & set(re.findall(r"--[\w-]+", text))]
    assert naming == ["planner/errors.py"]  # It has the values that programs rely on.
    named = {name for text in texts.values() for name in re.findall(r"`(\w+)=`", text)}
    assert {"gap", "run_id"} <= named <= arguments


def test_only_its_own_folder_names_a_kind_of_analysis():
    kinds = "|".join(analysis_kinds())
    pattern = rf"""kind\b.{{0,12}}["']({kinds})["']|analyses[./]({kinds})\b"""
    naming = {
        (path.relative_to(ROOT).as_posix(), "".join(kind))
        for package in PACKAGES
        for path in (ROOT / package).rglob("*")
        if path.suffix in (".py", ".html")
        for kind in re.findall(pattern, path.read_text("utf-8"))
    }
    assert {kind for _, kind in naming} == set(analysis_kinds())
    homes = ("flows/analyses/{}/", "hazplan/_commands/{}.py")
    assert [f for f, kind in naming if not f.startswith(tuple(h.format(kind) for h in homes))] == []


def test_analyses_of_a_study_without_a_region_load_no_gis_router_or_templates(tmp_path):
    write_study(tmp_path / "study")
    script = (
        "import sys; from hazplan._cli.main import main\n"
        "for words in ('explain study', 'sweep study supply.tonnes', 'compare study 1 1', 'runs study'):\n"
        "    assert main(words.split()) == 0\n"
        "print('loaded:', *{'geopandas', 'pyogrio', 'rasterio', 'numba', 'jinja2', 'folium', 'babel'} & set(sys.modules))"
    )
    assert python_in(tmp_path, "-c", script, files={}).stdout.endswith("loaded:\n")
