"""The command line."""

import atexit
import gc

from hazplan._neighbours import hidden_modules

# Before any other import, which would end in a traceback.
if _message := hidden_modules():
    raise SystemExit(_message)

# Looking for garbage among the libraries' objects would slow their loading, and the exit too.
gc.set_threshold(100_000)
atexit.register(gc.freeze)
