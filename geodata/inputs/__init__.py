"""Readers of users' tables, workbooks and map layers, whether local or downloaded."""
