"""Delimited text and workbooks as people save them in; cells and numbers out."""
