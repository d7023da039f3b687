"""How to tell what hazplan wrote, and nobody has changed since, from the work of a user."""
