"""The HTML page: its overview, each plan's details, and their templates, styles and scripts."""
