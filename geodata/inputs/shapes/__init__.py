"""The points, lines and areas that a study names by file and filter."""
