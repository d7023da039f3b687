"""A warehouse with no rows, of which every new one is a copy."""

import hashlib
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

import duckdb

from geodata.errors import HazplanError
from warehouse import database_file, schema
from warehouse.database_file import open_database

_KEPT_IN = Path(__file__).with_name("__pycache__")


@cache
def blank_warehouse() -> bytes:
    """Documenting every column is slow, so the file is kept with the bytecode where it can be."""
    layout = schema.layout()
    digest = hashlib.sha256(f"{duckdb.__version__} {layout}".encode()).hexdigest()
    kept = _KEPT_IN / f"blank-{digest[:16]}.duckdb"
    with suppress(OSError):
        return kept.read_bytes()
    with database_file.draft_beside(Path(tempfile.gettempdir(), kept.name)) as draft:
        with open_database(draft, read_only=False) as con:
            con.execute(f"BEGIN; {layout}; COMMIT; CHECKPOINT")
        content = draft.read_bytes()
    with suppress(OSError, HazplanError):
        _KEPT_IN.mkdir(exist_ok=True)
        with database_file.draft_beside(kept) as draft:
            draft.write_bytes(content)
            database_file.publish_if_absent(draft, kept)
    return content
