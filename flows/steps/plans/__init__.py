"""From a study's folder to a stored run, and back."""
