"""Declarations: every table and view, with its documentation."""
