"""Screen the land by setbacks, area and road access, to test candidates and propose new sites."""
