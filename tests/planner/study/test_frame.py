"""The model's light tables do what pandas does, row for row."""

import numpy as np
import pandas as pd
import pytest

from planner.study.frame import Frame

KEY = ["site", "period"]


def random_rows(rng, own):
    count = rng.choice([0, 1, 5, 40])
    site = rng.choice(["", "A", "a", "A ", "Ñ"][: rng.integers(1, 6)], count)
    period, amount = rng.integers(1, 4, count), rng.choice([0.1, 3e9, 7, np.inf], count)
    return pd.DataFrame({"site": pd.Series(site, dtype=object), "period": period, own: amount})


def assert_same(frame, expected):
    assert list(frame.records()) == expected.to_dict("records")
    assert list(frame.to_pandas()) == list(expected)


@pytest.mark.parametrize("seed", range(25))
def test_joins_and_groups_agree_with_pandas(seed):
    rng = np.random.default_rng(seed)
    one, other = random_rows(rng, "tonnes"), random_rows(rng, "km")
    left, right = Frame.of(one), Frame.of(other)
    places = {"left": np.arange(len(one))}, {"right": np.arange(len(other))}
    pairs = one.assign(**places[0]).merge(other.assign(**places[1]))
    assert_same(left.merge(right), pairs.sort_values(["left", "right"])[[*one, "km"]])
    assert_same(left.merge(right[["km"]]), one.merge(other[["km"]], how="cross"))
    assert_same(left.distinct(KEY), one.drop_duplicates(KEY))
    assert_same(left.sum(KEY, "tonnes"), one.groupby(KEY, sort=False, as_index=False).sum())
    assert_same(Frame.concat(left, right), pd.concat([one, other], join="inner"))
    for part, (_, rows) in zip(left.split(KEY), one.groupby(KEY, sort=False), strict=True):
        assert_same(part, rows)
    found = one.merge(other.drop_duplicates(KEY), how="left")["km"]
    assert left.lookup(right.distinct(KEY), KEY, "km", -1).tolist() == found.fillna(-1).tolist()
    assert left.isin(right, KEY).tolist() == found.notna().tolist()


def test_blank_numbers_are_one_key_and_whole_numbers_meet_real_ones():
    rows = Frame({"period": np.array([np.nan, 1, np.nan, 2])})
    assert rows.groups(["period"]).tolist() == [0, 1, 0, 2]
    assert rows.find(Frame({"period": np.array([2, 1])}), ["period"]).tolist() == [-1, 1, -1, 0]


def test_a_column_of_another_length_is_refused():
    with pytest.raises(ValueError, match="broadcast"):
        Frame({"tonnes": np.zeros(3)}).assign(km=[1, 2])


@pytest.mark.parametrize("seed", range(10))
def test_frames_made_from_others_join_like_fresh_ones(seed):
    rng = np.random.default_rng(seed)
    left, right = (Frame.of(random_rows(rng, own)) for own in ("tonnes", "km"))
    pairs = left.merge(right[["km"]])[::-1]
    made = Frame.concat(pairs[pairs["period"] > 1], right, pairs[rng.permutation(len(pairs))])
    fresh = made.to_pandas()
    assert_same(made.distinct(), fresh.drop_duplicates())
    assert made.groups(KEY).tolist() == fresh.groupby(KEY, sort=False).ngroup().tolist()
    assert made.find(left, KEY).tolist() == Frame.of(fresh).find(left, KEY).tolist()


def test_many_columns_of_many_values_are_one_key():
    numbers = np.arange(3000)
    rows = Frame({str(at): np.roll(numbers, at) for at in range(8)})
    assert rows[::-1].find(rows, list(rows)).tolist() == numbers[::-1].tolist()
