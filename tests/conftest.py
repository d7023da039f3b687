import gc
import os

# Looking for garbage among the libraries' million objects would take a tenth of the time.
gc.set_threshold(100_000)
# The tests already fill every core, and idle threads of OpenBLAS spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
