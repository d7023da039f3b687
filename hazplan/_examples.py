"""Locate the packaged example studies. This module is light, because `--help` lists them."""

from pathlib import Path

EXAMPLES_FOLDER = Path(__file__).with_name("examples")
DEMO = EXAMPLES_FOLDER / "coquimbo"
DEMO_RESULTS = Path("hazplan-demo")


def example_names() -> list[str]:
    """Return the names of the folders in `hazplan/examples` that hold a study."""
    return sorted(path.parent.name for path in EXAMPLES_FOLDER.glob("*/study.toml"))
