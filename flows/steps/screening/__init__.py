"""The steps of `hazplan screen`, in order: rules, ground and files."""
