"""Questions put to a stored plan, and their stored answers."""
