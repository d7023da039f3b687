"""Places where people gather who need not live there: schools, hospitals, works."""

import numpy as np
import pandas as pd
import shapely

from geodata.errors import Note, Problem, counted, listing, raise_some
from geodata.inputs.files.sources import Source
from geodata.inputs.shapes.layers import read_layer_with_table
from geodata.inputs.tables.columns import as_text, find_column, parse_amounts
from geodata.region.settings import Places

# More than any one school, hospital or works holds, and a common code for no data.
_MOST_HEADS = 999_998


def read_places(source: Source, keys: Places) -> tuple[pd.DataFrame, tuple[Note, ...]]:
    """The `kind`, `name`, `people` and WGS84 `geometry` of each place, indexed by its row."""
    columns = [keys.name_column or "name", *filter(None, [keys.people_column])]
    features, table, warnings = read_layer_with_table(source, keys, columns)
    rows, place = np.unique(features.rows, return_inverse=True)
    order = np.argsort(place, kind="stable")
    shapes = shapely.geometrycollections(features.shapes[order], indices=place[order])
    # People are spread over areas or stay at points. A line has room for nobody.
    shapes = np.where(shapely.get_dimensions(shapes) == 1, shapely.centroid(shapes), shapes)
    places = pd.DataFrame({"kind": keys.kind, "name": "", "people": 0.0, "geometry": shapes}, rows)
    if name := find_column(table.cells, columns[0], source.name, required=bool(keys.name_column)):
        places["name"] = as_text(table.cells[name])
    if keys.people_column:
        column = find_column(table.cells, keys.people_column, source.name)
        heads, problems, doubts = parse_amounts(table, column)
        fix = "Write the number of people, or leave it blank."
        problems += [
            Problem(source.name, f"{count:,.10g} is no head count.", fix, row, column)
            for row, count in heads[(heads < 0) | (heads > _MOST_HEADS)].items()
        ]
        raise_some(problem for problem in problems if problem.row in (None, *rows))
        places["people"], warnings = heads.fillna(0), [*warnings, *doubts]
        if len(blank := rows[heads[rows].isna()]):
            warnings.append(
                f"{source.name} has no {column} for {counted(len(blank), 'place')}, so nobody is "
                f"counted there (rows {listing(blank)})."
            )
    return places, tuple(Note("warning", text) for text in warnings)
