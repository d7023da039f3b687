import math
from datetime import date

import pytest

from geodata.roads import tag_values
from geodata.roads.access import Access, truck_access
from geodata.roads.truck import Truck

CLOSED, LOCAL, OPEN, DESIGNATED = Access


def access(text, direction="forward", **truck):
    """`text` is tags such as `hgv=no / maxweight=7.5`."""
    tags = dict(tag.split("=", 1) for tag in text.split(" / ") if tag)
    return truck_access({"highway": "primary"} | tags, Truck(**truck), direction).access


@pytest.mark.parametrize(
    ("text", "tonnes"),
    [
        ("7.5", 7.5), ("7,5", 7.5), ("7.5t", 7.5), ("12 T", 12), ("3500 kg", 3.5),
        ("3.500 kg", 3.5), ("40 st", 36.287), ("40 tons", 36.287), ("10 lt", 10.160),
        ("80000 lbs", 36.287), ("80,000 lb", 36.287), ("none", math.inf), ("unsigned", math.inf),
        ("3500", None), ("heavy", None), ("-36st", None), ("7.5 m", None),
    ],
)  # fmt: skip
def test_weights_are_read_in_their_unit(text, tonnes):
    assert tag_values.parse_tonnes(text) == pytest.approx(tonnes, abs=0.001)


@pytest.mark.parametrize(
    ("text", "metres"),
    [
        ("3.8", 3.8), ("3,8 m", 3.8), ("380 cm", 3.8), ("13'6\"", 4.115), ("13' 6''", 4.115),
        ("13\u20196\u201d", 4.115), ("12'", 3.658), ("15.5 feet", 4.724), ("12 ft 6 in", 3.81),
        ("default", math.inf), ("below_default", 0), ("low", None), ("380", None),
    ],
)  # fmt: skip
def test_heights_are_read_in_their_unit(text, metres):
    assert tag_values.parse_metres(text) == pytest.approx(metres, abs=0.001)


@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        ("", OPEN),
        ("highway=footway", CLOSED),
        ("highway=service", LOCAL),
        ("highway=service / hgv=designated", OPEN),
        ("highway=service / service=emergency_access", CLOSED),
        ("access=no", CLOSED),
        ("access=private", CLOSED),
        ("access=destination", LOCAL),
        ("hgv=delivery", LOCAL),
        ("access:hgv=no", CLOSED),
        ("motor_vehicle=agricultural;forestry", CLOSED),
        ("motor_vehicle=agricultural; destination", LOCAL),
        ("motorcar=no", CLOSED),
        ("hazmat=no", CLOSED),
        ("hazmat=No", CLOSED),
        ("hazmat=destination", LOCAL),
        ("hazmat=designated", DESIGNATED),
        ("hgv=designated", OPEN),
        ("hazmat:3=no", CLOSED),
        ("hazmat:adr_tunnel_category=D", CLOSED),
        ("hazmat:water=permissive", OPEN),
        ("hazmat:note=ask the county", OPEN),
        ("hgv:national_network=yes / maxweight:signed=no", OPEN),
        # The most specific tag wins, but the truck and its load must both be let through.
        ("access=no / hgv=yes", OPEN),
        ("access=no / motor_vehicle=destination", LOCAL),
        ("access=yes / hgv=no", CLOSED),
        ("access=no / motorcar=yes", CLOSED),
        ("access=no / hazmat=designated", DESIGNATED),
        ("hgv=no / hazmat=designated", CLOSED),
        ("hgv=designated / hazmat=no", CLOSED),
        ("hgv=designated / maxweight=7.5", CLOSED),
        ("maxweight=40", OPEN),
        ("maxweight=39.9", CLOSED),
        ("maxweight=44;30", CLOSED),
        ("maxweight:hgv=7.5", CLOSED),
        ("maxweightrating:hgv=10000 lbs", CLOSED),
        ("maxweight:bus=7.5", OPEN),
        ("maxheight=4", OPEN),
        ("maxheight=13'0\"", CLOSED),
        ("maxheight=4.5 / maxheight:physical=3.9", CLOSED),
        # A conditional ban is a ban, and a conditional permission is none.
        ("hgv:conditional=no @ (22:00-06:00)", CLOSED),
        ("hazmat:conditional=no @ Mo-Fr 07:00-09:00", CLOSED),
        ("hgv=yes / motor_vehicle:conditional=no @ (Sa; Su)", CLOSED),
        ("hgv:conditional=yes @ (Mo; Tu); destination @ wet", LOCAL),
        ("hgv=no / hgv:conditional=yes @ (06:00-11:00)", CLOSED),
        ("access:conditional=no @ (7:30-19:00 AND weight>7.5)", CLOSED),
        ("access:conditional=no @ (weight>44)", OPEN),
        ("maxweight:conditional=22 st @ (axles = 3); 17 st @ (axles = 2)", CLOSED),
        ("hgv:lanes=no|yes", OPEN),
        ("hgv:lanes=no|", OPEN),
        ("hgv:lanes=no|no", CLOSED),
        ("maxheight:lanes=none|3.2", OPEN),
        # The values of merged edges all hold.
        ("hgv=designated & no", CLOSED),
        ("maxheight=3.5 & default", CLOSED),
        ("highway=primary & service", LOCAL),
        ("node:barrier=bollard", CLOSED),
        ("node:barrier=bollard / node:motor_vehicle=yes", OPEN),
        ("node:barrier=gate", OPEN),
        ("node:barrier=gate / node:access=private", CLOSED),
        ("node:barrier=height_restrictor / node:maxheight=2.2", CLOSED),
        ("node:barrier=gate / node:locked=yes / node:access=yes", CLOSED),
        ("node:barrier=gate / node:locked:conditional=yes @ (22:00-06:00)", CLOSED),
        ("node:barrier=rope", CLOSED),
        ("node:barrier=kerb", CLOSED),
        ("node:barrier=kerb / node:kerb=flush", OPEN),
        ("node:hazmat:water=no", CLOSED),
        ("node:barrier=gate / node:access=yes / node:node:barrier=bollard", CLOSED),
        ("barrier=guard_rail", OPEN),
        ("impassable=yes / hgv=yes", CLOSED),
        ("status=impassable", CLOSED),
        ("smoothness=bad & impassable", CLOSED),
        ("construction=primary", CLOSED),
        ("construction=widening", OPEN),
        ("hgv=discouraged", CLOSED),
        ("width=2.2", CLOSED),
        ("width=narrow", OPEN),
        ("hov=designated", CLOSED),
        ("hov=lane", OPEN),
        ("hov:lanes=designated|designated", CLOSED),
        ("hov=designated / hov:lanes=designated|yes", OPEN),
        ("hov:lanes=designated|", OPEN),
        ("merged=yes / access=no / hgv=designated", CLOSED),
        # An exemption for access, where nothing more is asked, opens a first or last stretch.
        ("maxweight=7.5 / maxweight:conditional=none @ destination", LOCAL),
        ("maxweight=7.5 / maxweight:hgv:conditional=none @ (delivery)", LOCAL),
        ("maxweight=7.5 / maxweight:destination=none", LOCAL),
        ("maxweight=7.5 / maxweight:conditional=18 @ delivery", CLOSED),
        ("maxweight=7.5 / maxweight:conditional=none @ (destination AND 22:00-06:00)", CLOSED),
        ("maxweight=7.5 / maxheight=3 / maxweight:conditional=none @ destination", CLOSED),
        ("hgv=no / hgv:conditional=yes @ delivery", LOCAL),
        ("vehicle=no / hgv:conditional=yes @ delivery", LOCAL),
        ("hgv=no / access:conditional=yes @ delivery", CLOSED),
        ("hazmat=no / hgv:conditional=yes @ delivery", CLOSED),
        ("hgv:conditional=yes @ delivery", OPEN),
    ],
)
def test_tags_decide_for_the_default_truck(tags, expected):
    assert access(tags) == expected


@pytest.mark.parametrize(
    ("tags", "forward", "backward"),
    [
        ("oneway=yes", OPEN, CLOSED),
        ("oneway=-1", CLOSED, OPEN),
        ("oneway=reversible", CLOSED, CLOSED),
        ("oneway=alternating", OPEN, OPEN),
        ("junction=roundabout", OPEN, CLOSED),
        ("highway=motorway", OPEN, CLOSED),
        ("highway=motorway / oneway=no", OPEN, OPEN),
        ("oneway=no / oneway:hgv=yes", OPEN, CLOSED),
        ("oneway=yes / oneway:bicycle=no", OPEN, CLOSED),
        ("oneway:conditional=-1 @ (Mo-Fr 06:00-10:00)", CLOSED, OPEN),
        ("hgv:backward=no", OPEN, CLOSED),
        ("hgv=no / hgv:forward=yes", OPEN, CLOSED),
        ("hazmat:E:forward=no", CLOSED, OPEN),
        ("maxweight:forward=7.5", CLOSED, OPEN),
        ("hgv:backward:conditional=no @ wet", OPEN, CLOSED),
    ],
)
def test_each_direction_is_judged_alone(tags, forward, backward):
    assert (access(tags), access(tags, "backward")) == (forward, backward)


@pytest.mark.parametrize(
    "tag", ["hazmat:adr_tunnel_cat={}", "hazmat:tunnel_cat={}", "hazmat:{}=no"]
)
@pytest.mark.parametrize(
    ("code", "barred_from"),
    [("", "BCDE"), ("B", "BCDE"), ("C", "CDE"), ("D", "DE"), ("E", "E"), ("none", "")],
)
def test_a_tunnel_code_bars_its_category_and_the_later_ones(tag, code, barred_from):
    barred = [
        c for c in "BCDE" if access(f"tunnel=yes / {tag.format(c)}", tunnel_code=code) == CLOSED
    ]
    assert "".join(barred) == barred_from
    assert access("hazmat:adr_tunnel_cat=A", tunnel_code=code) == OPEN


@pytest.mark.parametrize(
    ("load", "water", "explosive"),
    [
        ("", CLOSED, CLOSED),
        ("water", CLOSED, OPEN),
        ("explosive", OPEN, CLOSED),
        ("water|explosive", CLOSED, CLOSED),
        ("none", OPEN, OPEN),
    ],
)
def test_a_ban_on_a_kind_of_load_spares_the_other_kinds(load, water, explosive):
    assert access("hazmat:water=no", load=load) == water
    assert access("hazmat:explosive=no", load=load) == explosive


def test_outside_a_tunnel_a_letter_bans_every_load():
    assert access("hazmat:B=no", tunnel_code="D") == CLOSED


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("(2019 Mar 01-2019 Apr 15)", OPEN), ("2026 Mar 01-Jun 14", OPEN), ("2026 Jun 1-14", OPEN),
        ("(2025-03-01 - 2026-06-14)", OPEN), ("2018-2025", OPEN), ("01.03.2019-15.04.2019", OPEN),
        ("(2019 Mar 01-2019 Apr 15 Mo,Tu 07:00-20:00; 2020 May)", OPEN),
        ("2026 Mar 01-Jun 15", CLOSED), ("2026 Jun", CLOSED), ("2025 Nov 01-Jul 01", CLOSED),
        ("2027 Jan 01-2027 Feb 01", CLOSED), ("2019 Mar 01+", CLOSED), ("Mar 01-Apr 15", CLOSED),
        ("(2019 Mar 01-2019 Apr 15; Sa)", CLOSED), ("(2019 Mar, Apr 01)", CLOSED),
        ("0700-2000", CLOSED), ("weight>2010 kg", CLOSED),
    ],
)  # fmt: skip
def test_a_ban_ends_only_with_dates_that_have_passed(condition, expected):
    assert access(f"hgv:conditional=no @ {condition}", today=date(2026, 6, 15)) == expected


def test_a_rating_is_held_against_the_permitted_weight():
    light = {"weight_t": 3, "rating_t": 12}
    assert access("maxweight=7.5", **light) == OPEN
    assert access("maxweightrating=7.5", **light) == access("hgv=no", **light) == CLOSED


def test_other_goods_ignore_hazmat_bans_and_gain_nothing_from_permits():
    assert access("hazmat=no / hazmat:tunnel_cat=E", dangerous_goods=False) == OPEN
    assert access("access=no / hazmat=designated", dangerous_goods=False) == CLOSED


def test_a_van_is_no_heavy_goods_vehicle():
    van = {"weight_t": 3.5, "height_m": 2.5}
    assert access("hgv=no / maxweight=3.5 / maxheight=2.8", **van) == OPEN
    assert access("access:conditional=no @ (weight>7.5)", **van) == OPEN
    assert access("goods=no", **van) == CLOSED


@pytest.mark.parametrize(
    "tags",
    [
        {"maxweight": "heavy"},
        {"hgv": "sometimes"},
        {"hgv:conditional": "at night"},
        {"hazmat:tunnel_cat": "F"},
        {"oneway": "north"},
    ],
)
def test_a_value_that_cannot_be_read_closes_the_road_and_says_so(tags):
    assert truck_access(tags, Truck(), "forward") == (CLOSED, *tags, True)
