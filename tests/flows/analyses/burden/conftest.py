import shutil

import pytest

import hazplan
from tests.flows.analyses.burden.town import town
from tests.planner.report.conftest import browser, visit  # noqa: F401


@pytest.fixture(scope="session")
def solved_once(tmp_path_factory):
    folder = town(tmp_path_factory.mktemp("burden") / "town")
    hazplan.solve(folder, gap=0, scenario_values=False)
    return folder


@pytest.fixture
def study(solved_once, tmp_path):
    """The town, with its cheapest plan as run 1."""
    return shutil.copytree(solved_once, tmp_path / "town")
