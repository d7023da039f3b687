import gc
import os
import signal

import pytest

# Looking for garbage among the libraries' million objects would take a tenth of the time.
gc.set_threshold(100_000)
# The tests already fill every core, and idle threads of OpenBLAS spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A background job ignores Ctrl-C, which some tests press.
signal.signal(signal.SIGINT, signal.default_int_handler)
_SLOW_TIMEOUT_S = 3600
_LONGEST = {"test_cases.py", "flows", "report", "warehouse"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A worker takes a whole file, or a folder that shares fixtures. The longest start first."""
    for item in items:
        shares_fixtures = item.path.parent.name in ("report", "burden")
        item.add_marker(
            pytest.mark.xdist_group((item.path.parent if shares_fixtures else item.path).stem)
        )
        if "browser" in item.fixturenames:
            item.add_marker(pytest.mark.browser)
        if item.get_closest_marker("slow") or item.get_closest_marker("shared"):
            item.add_marker(pytest.mark.timeout(_SLOW_TIMEOUT_S))
    items.sort(key=lambda item: _LONGEST.isdisjoint(item.path.parts[-4:]))
    gc.freeze()  # pytest ends with several full collections.


@pytest.fixture(autouse=True, scope="session")
def _duckdb_on_one_thread():
    """The tests already fill every core, so a query would only wait for its other threads."""
    import duckdb

    connect = duckdb.connect

    def on_one_thread(*arguments, config=None, **options):
        return connect(*arguments, config={"threads": 1, **(config or {})}, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(duckdb, "connect", on_one_thread)
        yield


@pytest.fixture(autouse=True, scope="session")
def _each_layout_made_once():
    """Laying out a warehouse takes longer than most tests, so later ones are copies."""
    from warehouse import database_file  # It loads NumPy, which must see the setting above.

    create, blanks = database_file.create, {}

    def create_or_copy(path, layout):
        if layout in blanks:
            path.write_bytes(blanks[layout])
        else:
            create(path, layout)
            blanks[layout] = path.read_bytes()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(database_file, "create", create_or_copy)
        yield
