"""A warehouse's layout. `python -m tests.warehouse.layout` pins that of an unreleased schema."""

import tarfile
import tempfile
from pathlib import Path

from tests.studies import project_in
from warehouse import schema

HERE = Path(__file__).parent


def layout(results):
    """Every column of every table and view, by the table's name."""
    query = """
        SELECT table_name || '.' || column_name || ' ' || data_type FROM duckdb_columns()
        WHERE NOT internal ORDER BY table_name, column_index
    """
    with project_in(results).reading(all_analyses=True) as con:
        return [line for (line,) in con.execute(query).fetchall()]


def new_layout(results):
    with project_in(results).writing():
        return layout(results)


def pinned(version):
    return (HERE / f"schema-{version}.txt").read_text().splitlines()


def part_like(now, then):
    """What a document has under the keys that the release printed. It may have gained others."""
    if isinstance(then, dict):
        return {key: part_like(now[key], value) for key, value in then.items()}
    if isinstance(then, list):
        return [part_like(*pair) for pair in zip(now, then, strict=True)]
    return now


def unpack_release(folder, version="2-grid"):
    """A study with a warehouse of that schema, and in `printed.json` what its release printed.

    `2-grid` has schema 2, and the study `grid_town`. Run 1 is its `solve`, and run 2 its
    `front --points 3`. Run 3 is `solve --gap 0.01` of the example `mixed`. They were stored before
    there was a log of refreshes, so their refresh has no folder.

    hazplan 0.2.0 wrote schema 2. The study is `tests.flows.analyses.burden.town`, with districts, a rule and a
    screening. Run 1 is its `solve`, run 2 its `front --points 3`, and run 3 is under a cap.

    The last build of 0.2.0 wrote schema 3, for three studies that share the town's results and
    leave `routing` and `empty_return` to their defaults. `town` is phased, and builds on a site that
    fails its screening: run 1 is its `solve`, and run 2 its `front --points 3`, with every analysis
    but tours. Run 3 is `solve` of `rounds`, with tours. Run 4 is the safest plan of `blank`, which
    leaves some `people` blank.
    """
    with tarfile.open(HERE / f"schema-{version}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder / "town"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        lines = new_layout(Path(scratch))
    (HERE / f"schema-{schema.VERSION}.txt").write_text("\n".join([*lines, ""]), newline="\n")
