"""Disclosure control: takes what a published file must not say out of the report data."""
