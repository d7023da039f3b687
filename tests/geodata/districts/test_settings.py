"""When two `[districts]` sections divide a region alike."""

import pytest

from geodata.districts.settings import TOTAL_CAP, Districts
from planner.study.input_diff import changed_model_inputs
from planner.study.variations import with_districts
from tests.studies import make_study


@pytest.mark.parametrize(
    ("before", "after", "is_same"),
    [
        ({"name_column": "ward"}, {"id_column": "ward"}, True),
        ({"name_column": "ward"}, {"id_column": "ward", "name_column": "title"}, True),
        ({"id_column": ["state", "county"]}, {"id_column": ["county", "state"]}, True),
        ({"id_column": "ward"}, {"id_column": "ward", "groups": "old", "file": "moved.gpkg"}, True),
        ({"id_column": "ward"}, {"id_column": "county"}, False),
        ({"id_column": "ward"}, {}, False),
        ({}, {"name_column": "ward"}, False),
        ({}, {"checksum": "other"}, False),
        ({}, {"layer": "counties"}, False),
        ({}, {"crs": "EPSG:3035"}, False),
    ],
)
def test_a_capped_run_stands_just_where_the_borders_are_the_same(tmp_path, before, after, is_same):
    layer = {"file": "wards.gpkg", "checksum": "abc", "max_risk": 9.0}
    old, new = (Districts(**layer | keys) for keys in (before, after))
    assert old.has_same_borders(new) == new.has_same_borders(old) == is_same
    study = make_study(tmp_path)
    changed = changed_model_inputs(with_districts(study, old), with_districts(study, new))
    assert changed == ([] if is_same else ["study.toml"])
    assert not changed_model_inputs(
        *(with_districts(study, keys.capped({})) for keys in (old, new))
    )
    assert changed_model_inputs(
        with_districts(study, old), with_districts(study, old.capped({TOTAL_CAP: 8.0}))
    )


def test_where_the_layer_can_be_read_its_rows_decide():
    joined = {None: set(), "unique": set(), "ward": {frozenset({1, 2})}}
    plain, unique, ward = (Districts(name_column=column) for column in joined)
    assert plain.has_same_borders(unique, lambda keys: joined[keys.name_column])
    assert not plain.has_same_borders(ward, lambda keys: joined[keys.name_column])
