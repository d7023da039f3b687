"""The report as a Word file, which is made from the page's own markup and styles."""
