"""The `[region]` section of a study: its keys, the files they name, and changes in that data."""
