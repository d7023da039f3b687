"""Each command's flags and printing, by topic.

These modules load nothing heavy, so that `--help` and the message on a mistyped flag are quick.
"""
