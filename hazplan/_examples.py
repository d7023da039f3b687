"""The packaged studies. Each folder in `hazplan/examples` is one."""

from pathlib import Path

EXAMPLES_FOLDER = Path(__file__).parents[1] / "examples"
DEMO = EXAMPLES_FOLDER / "coquimbo"
DEMO_RESULTS = Path("hazplan-demo")


def example_names() -> list[str]:
    """The examples' names."""
    return sorted(path.parent.name for path in EXAMPLES_FOLDER.glob("*/study.toml"))
