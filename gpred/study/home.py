"""Where the workflow's own files are: inside the package of a wheel, or above it in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
HOME = _PACKAGE / "_pipeline" if (_PACKAGE / "_pipeline").is_dir() else _PACKAGE.parent
EXAMPLE = HOME / "config" / "config.yaml"
EXAMPLE_FILES = (
    "phenotypes.tsv",
    "female_lines.csv",
    "male_lines.csv",
    "new_female_lines.csv",
    "new_male_lines.csv",
)
