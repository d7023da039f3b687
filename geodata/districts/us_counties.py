"""Names for US counties that a layer knows only by their FIPS codes.

`us_counties.csv` is the Census Bureau's list of 2020, which is in the public domain.
"""

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

COUNTIES_FILE = Path(__file__).with_suffix(".csv")

# Five digits alone prove nothing: they may be a ZIP code, or a town's own FIPS code.
_COUNTY_COLUMNS = re.compile(
    r"(state|st)_?(fp|fips|code)?\d*/(county|cnty)_?(fp|fips|code)?\d*|(county|cnty)_?fips",
    re.IGNORECASE,
)


def county_names(ids: pd.Series, id_columns: Sequence[str]) -> pd.Series:
    """Return the name of each id that is a county's code, such as `39/061`, and else nothing.

    If they lie in several states, each name has its state.
    """
    if not _COUNTY_COLUMNS.fullmatch("/".join(id_columns)):
        return pd.Series(None, ids.index, dtype=object)
    codes = ids.astype(str).str.extract(r"^(\d{1,2})(?:/|(?=\d{3}$))(\d{1,3})$").astype(float)
    counties = pd.read_csv(COUNTIES_FILE, index_col="fips")
    found = counties.reindex(codes[0] * 1000 + codes[1]).set_axis(ids.index)
    return found["name"] + ", " + found["state"] if found["state"].nunique() > 1 else found["name"]
