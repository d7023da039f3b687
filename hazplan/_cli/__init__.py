"""The command line."""

from hazplan._module_shadowing import hidden_modules

# Before any other import, which would end in a traceback.
if _message := hidden_modules():
    raise SystemExit(_message)
