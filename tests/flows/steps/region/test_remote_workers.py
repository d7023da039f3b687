"""A refresh gives the same rows however its work is shared out. Dask itself is tested with the flows."""

import pickle
import re
from contextlib import contextmanager
from dataclasses import dataclass, field

import pytest
import shapely

import hazplan
from flows.steps.region import remote_workers
from geodata.errors import InputError
from tests.geodata.toy import bypass, layer
from warehouse.connection import reading


@dataclass
class Elsewhere:
    """Workers that know only what survives pickling."""

    count: int
    sent: list = field(default_factory=list)

    def core_count(self):
        return self.count

    def map(self, title, function, common, items):
        calls = [pickle.dumps((function, common, item)) for item in items]
        self.sent += [(title, call) for call in calls]
        return [made(*arguments) for made, *arguments in map(pickle.loads, calls)]


@contextmanager
def lending(count):
    token = remote_workers.current_workers.set(elsewhere := Elsewhere(count))
    try:
        yield elsewhere
    finally:
        remote_workers.current_workers.reset(token)


@pytest.mark.slow
def test_the_routes_are_the_same_to_the_last_bit_with_any_number_of_workers(tmp_path):
    study = hazplan.init(tmp_path / "study", example="coquimbo")

    def routes(name):
        hazplan.refresh(study, results=tmp_path / name)
        with reading(tmp_path / name) as con:
            return con.execute("FROM routes ORDER BY route_set_id, route_id").fetchall()

    here = routes("here")
    with lending(5) as elsewhere:
        assert routes("there") == here
    assert len(here) > 456
    assert [title for title, _ in elsewhere.sent] == ["roads", "population", *["routes"] * 5]


def test_a_shapefile_travels_with_its_parts_and_without_its_folder_or_any_password(tmp_path):
    toy = bypass(tmp_path)
    zones = layer([shapely.box(-5e3, -5e3, 15e3, 5e3)], people=[200]).to_crs(25832)
    zones.to_file(tmp_path / "zones.shp")

    with lending(9) as elsewhere:
        assert toy.km(population="zones.shp", roads_credit="https://me:s3cret@maps.example/") == {
            "AB": 6
        }
    assert "200 people" in toy.notes("info")
    assert [title for title, _ in elsewhere.sent] == ["roads", "population", "routes"]
    assert b"zones.prj" in elsewhere.sent[1][1]
    for _, call in elsewhere.sent:
        assert tmp_path.name.encode() not in call
        assert b"s3cret" not in call
        # A path of one operating system cannot be unpickled on another.
        assert not re.search(rb"(?<!Pure)(Posix|Windows)Path", call)


def test_a_large_file_is_read_where_it_lies(tmp_path, monkeypatch):
    monkeypatch.setattr(remote_workers, "_MOST_BYTES_SENT", 10)
    with lending(2) as elsewhere:
        assert bypass(tmp_path).km() == {"AB": 6}
    assert [title for title, _ in elsewhere.sent] == ["routes"]


def test_a_wrong_file_gets_the_message_that_it_gets_here(tmp_path):
    toy = bypass(tmp_path)
    with pytest.raises(InputError) as here:
        toy.km(population_column="persons")
    with lending(2), pytest.raises(InputError) as there:
        toy.km(population_column="persons")
    assert there.value.problems == here.value.problems
