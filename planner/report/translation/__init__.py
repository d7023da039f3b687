"""The report in other languages: the catalogues, how they are read, and how they are made."""
