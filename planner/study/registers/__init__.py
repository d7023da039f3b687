"""Registers: published lists of waste producers, read into a study's sites and supply."""
