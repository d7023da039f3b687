import gc
import os

# Looking for garbage among the libraries' million objects would take a tenth of the time.
gc.set_threshold(100_000)
# The tests already fill every core, and idle threads of OpenBLAS spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_modifyitems(items):
    """The longest file starts first, so that no core is left idle at the end."""
    items.sort(key=lambda item: item.path.name != "test_cases.py")
