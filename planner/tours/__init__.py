"""Collection tours: PyVRP finds them, and the study's own model puts them together."""
