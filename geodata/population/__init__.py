"""Read population layers as agencies publish them, and count the people near places and lines."""
