"""A blank count of people is an error where it would count and a rival has a figure."""

import pytest

import hazplan
from tests.studies import make_study, write_study

SITES = {"sites": "site,people / A, / Near, / Far,40"}
NEIGHBOURS = {"sites": "site,neighbours / A, / Near, / Far,40"}
LANES = {"lanes": "from,to,km,people / A,Near,10, / A,Far,30,300"}
HARMLESS = {"technologies": "technology,role,probability / burn,disposal,0"}
NEAR_CLOSED = {"facilities": "site,technology,status / Near,burn,closed / Far,burn,"}
FAR_CLOSED = {"facilities": "site,technology,status / Near,burn, / Far,burn,closed"}
SAFE = {"materials": "material,hazard,site_hazard / waste,0,0"}
AT_SITE, ON_LANE = ("sites.csv", 3, "people"), ("lanes.csv", 2, "people")


@pytest.mark.parametrize(
    ("tables", "place"),
    [
        (SITES, AT_SITE),
        ({"sites": "site,people / A, / Near, / Far,0"}, AT_SITE),
        (SITES | HARMLESS | {"storage": "site,material,hazard / Near,waste,1"}, AT_SITE),
        (SITES | HARMLESS | {"facilities": "site,technology,probability / Near,burn,1 / Far,burn,"}, AT_SITE),
        (NEIGHBOURS | {"technologies": "technology,role,nuisance / burn,disposal,2"}, ("sites.csv", 3, "neighbours")),
        (LANES, ON_LANE),
        ({"lanes": "from,to,route,km,people / A,Near,one,10, / A,Near,two,30,300"}, ON_LANE),
        (SAFE | {"lanes": "from,to,km,people,hazard / A,Near,10,,1 / A,Far,30,300,1"}, ON_LANE),
    ],
)  # fmt: skip
def test_a_blank_beside_a_rival_s_figure_is_named(tables, place, tmp_path):
    with pytest.raises(hazplan.InputError, match="write 0") as caught:
        make_study(tmp_path, **tables)
    assert [(p.file, p.row, p.column) for p in caught.value.problems] == [place]


@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"sites": "site,people / A, / Near,0 / Far,40"},
        {"sites": "site,people / A,500 / Near, / Far,"},
        {"sites": "site,people,locality / A,, / Near,,0 / Far,40,"},
        SITES | HARMLESS,
        SITES | LANES | SAFE,
        SITES | LANES | NEAR_CLOSED,
        SITES | LANES | FAR_CLOSED,
        NEIGHBOURS,
        LANES | {"toml": "road_probability = 0"},
        SITES | {
            "technologies": "technology,role / burn,disposal / bury,disposal",
            "facilities": "site,technology / Near,burn / Far,bury",
            "recipes": "technology,input / burn,waste / bury,waste",
        },
        {"lanes": "from,to,km,people / A,Near,10, / A,Far,30, / Near,Far,5,300"},
        {"lanes": "from,to,material,km,people / A,Near,,10, / A,Near,waste,10,5 / A,Far,,30,300"},
    ],
)  # fmt: skip
def test_a_blank_that_favours_nothing_is_0(tables, tmp_path):
    make_study(tmp_path, **tables)


def test_opening_a_closed_site_makes_its_blank_count(tmp_path):
    study = write_study(tmp_path, **SITES | NEAR_CLOSED)
    with pytest.raises(hazplan.InputError, match=r"sites.csv, row 3, column people"):
        hazplan.solve(study, opened="Near")
