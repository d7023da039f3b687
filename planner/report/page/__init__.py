"""The HTML page: its opening, each plan's details, and their templates, styles and scripts."""
