from pathlib import Path

import pytest

import hazplan
from tests.planner.report.browsing import shown

OHIO = Path(__file__).resolve().parents[4] / "shared" / "regions" / "ohio" / "study"


@pytest.mark.shared
@pytest.mark.skipif(not OHIO.exists(), reason="the outside data in ../shared is not here")
def test_a_state_with_eleven_plans_fits_in_an_email(visit, tmp_path):
    plans = hazplan.front(OHIO, points=11, gap=0.02, results=tmp_path).plans
    report = hazplan.report(OHIO, results=tmp_path)
    assert len(plans) == 11
    assert report.stat().st_size < 15e6
    reader = visit(report)
    before = reader.routes()
    reader.choose(11)
    assert reader.routes() != before
    assert reader.figure("cost") == shown(plans[-1].totals["cost"])
