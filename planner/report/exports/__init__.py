"""A run as files for GIS and spreadsheets."""
