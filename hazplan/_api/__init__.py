"""The public functions, by topic. Each is one command of the command line."""
