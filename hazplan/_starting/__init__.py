"""The studies that `hazplan init` writes."""
