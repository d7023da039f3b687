"""The page's section on each analysis: its figures, its template and its style."""
