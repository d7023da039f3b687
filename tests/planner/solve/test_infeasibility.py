"""Studies with no plan: each message names the cause, and each remedy, once applied, works."""

import pytest

from planner.errors import NoPlanError
from planner.study.reader import read_study
from tests.studies import best_plan, edit_files, make_study, write_study

NEAR_ONLY = {"facilities": "site,technology / Near,burn", "lanes": "from,to,km / A,Near,10"}
ASH = {
    "materials": "material / waste / metal / ash",
    "technologies": "technology,role / burn,treatment",
}
TWO_NEEDED = {
    "facilities": "site,technology,capacity / Near,burn,50 / Near,bury,50",
    "recipes": "technology,input / burn,waste / bury,waste",
    "rules": "rule,what,technology,min / both,built,burn|bury,2",
}
CASES = {
    "a waste that nothing accepts": ("no facility accepts 'acid'", {
        "materials": "material / waste / acid",
        "supply": "site,material,tonnes / A,waste,100 / A,acid,5",
    }),
    "a residue that nothing accepts": ("'burn' makes 'ash' of it, but no facility accepts 'ash'", ASH | {
        "recipes": "technology,input,output,yield / burn,waste,ash,0.2",
    }),
    "a source with no lane": ("no lane leads from there to a site that takes it (Near, Far)", {"lanes": None}),
    "a residue with no lane": ("Add a lane from 'Near' to 'Far' for 'ash'", ASH | NEAR_ONLY | {
        "recipes": "technology,input,output,yield / burn,waste,ash,0.2",
        "markets": "site,material,direction,price / Far,ash,sell,0",
    }),
    "a demand that nothing meets": ("'Far' needs 'metal' (markets.csv, row 2)", {
        "materials": "material / waste / metal",
        "markets": "site,material,direction,price,min / Far,metal,sell,0,5",
    }),
    "too great a demand": ("in markets.csv, row 2, set min to 100.", {
        "markets": "site,material,direction,price,min / Far,waste,sell,0,130",
    }),
    "too little capacity in one scenario": ("'burn' at 'Near' from 55: in facilities.csv, row 2, set capacity to 60.", NEAR_ONLY | {
        "technologies": "technology,role,capacity,max_modules / burn,disposal,55,2",
        "scenarios": "scenario,probability,supply_factor / calm,0.9,1 / boom,0.1,1.2",
    }),
    "a landfill that fills up": ("set lifetime_capacity to 300.", NEAR_ONLY | {
        "toml": "periods = 3",
        "technologies": "technology,role,lifetime_capacity / burn,disposal,250",
    }),
    "too little to keep a plant going": ("set min_throughput to 100.", NEAR_ONLY | {
        "technologies": "technology,role,min_throughput / burn,disposal,120",
    }),
    "two rules that conflict": ("the min of the rule 'jobs', the max of the rule 'permit'", {
        "rules": "rule,what,site,min,max / jobs,processed,Far,60, / permit,handled,Far,,50",
    }),
    "a recovery target out of reach": ("in rules.csv, row 2, set min to 0.4.", ASH | {
        "recipes": "technology,input,output,yield,rest / burn,waste,metal,0.4,ash",
        "markets": "material,direction,price / metal,sell,0 / ash,sell,0",
        "rules": "rule,what,material,min,share_of / target,produced,metal,0.5,waste",
    }),
    "compulsory recycling with too small a market": ("set min_recovery to 0.75.", ASH | {
        "recipes": "technology,input,output,yield,rest,min_recovery / burn,waste,metal,0.4,ash,1",
        "markets": "material,direction,price,max / metal,sell,0,30 / ash,sell,0,",
    }),
    "a closed plant that is needed": ("'burn' at 'Far' being closed", {
        "facilities": "site,technology,status,capacity / Near,burn,,20 / Far,burn,closed,",
    }),
    "one technology to a site": ("set max_technologies to 2.", TWO_NEEDED | {
        "sites": "site,max_technologies / A, / Near,1 / Far,",
        "technologies": "technology,role / burn,disposal / bury,disposal",
    }),
    "rivals that are both open": ("the one technology of 'end' at 'Near'", TWO_NEEDED | {
        "technologies": "technology,role,group / burn,disposal,end / bury,disposal,end",
        "facilities": "site,technology,status / Near,burn,open / Near,bury,open",
    }),
    "too small a store for the peak": ("in storage.csv, row 2, set capacity to 40.", NEAR_ONLY | {
        "toml": "periods = 2",
        "supply": "site,material,period,tonnes / A,waste,1,100",
        "technologies": "technology,role,capacity / burn,disposal,60",
        "storage": "site,material,capacity / A,waste,38",
    }),
    "stock that can neither stay nor go": ("with site Far, material ash, direction sell", {
        "toml": "periods = 2",
        "materials": "material / waste / ash",
        "storage": "site,material,period,initial / Far,ash,1,5",
    }),
    "too little to buy for a demand": ("row 2, set max to 100.", ASH | NEAR_ONLY | {
        "supply": None,
        "recipes": "technology,input,output,yield / burn,waste,metal,1",
        "markets": "site,material,direction,price,min,max / A,waste,buy,1,,99 / Near,metal,sell,1,100.0,100",
    }),
    "a loop that earns without end": ("buy 'metal' at 'A' for 3 (markets.csv, row 2), haul 'metal' from 'A' to 'Near', sell", {
        "materials": "material,haul_cost / waste,1 / metal,0.1",
        "markets": "site,material,direction,price / A,metal,buy,3 / Near,metal,sell,5",
    }),
    "sales that are never delivered": ("deliver it late or never at 'Near'", {
        "markets": "site,material,direction,price / Near,waste,sell,5",
        "storage": "site,material,shortage_cost / Near,waste,1",
    }),
}  # fmt: skip


@pytest.mark.parametrize("cause", CASES)
def test_the_message_names_the_cause_and_every_remedy_works(cause, tmp_path):
    words, tables = CASES[cause]
    with pytest.raises(NoPlanError) as raised:
        best_plan(make_study(tmp_path / "as given", **tables))
    assert words in str(raised.value)
    assert raised.value.remedies
    for at, remedy in enumerate(raised.value.remedies):
        folder = write_study(tmp_path / str(at), **tables)
        edit_files(folder, remedy)
        assert best_plan(read_study(folder)).status == "optimal"


def test_limits_that_are_too_tight_are_raised_to_what_is_possible(tmp_path):
    study = make_study(tmp_path, lanes="from,to,km,people / A,Near,10,9 / A,Far,30,1")
    with pytest.raises(NoPlanError) as raised:
        best_plan(study, limits={"risk": 100, "cost": 2000})
    assert [dict(remedy[0].cells) for remedy in raised.value.remedies] == [
        {"risk": 500},
        {"cost": 3000},
    ]
    with pytest.raises(NoPlanError) as raised:
        best_plan(study, limits={"risk": 1, "cost": 1})
    assert [dict(change.cells) for change in raised.value.remedies[0]] == [
        {"risk": 100},
        {"cost": 3000},
    ]


def test_an_endless_gain_is_named_even_when_another_measure_is_minimised(tmp_path):
    study = make_study(tmp_path, **CASES["a loop that earns without end"][1])
    with pytest.raises(NoPlanError, match="cost falls without end"):
        best_plan(study, "risk")
