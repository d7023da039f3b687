"""The layout of the page's charts."""
