"""Whether two runs wrote the same tables: ``python -m tests.tables ONE OTHER``."""

import sys
from pathlib import Path

import pandas as pd


def tables(output):
    """All but how long things took."""
    files = [file for file in Path(output).rglob("*.tsv") if ".gpred" not in file.parts]
    return {
        file.relative_to(output).as_posix(): pd.read_csv(file, sep="\t").drop(
            columns="seconds", errors="ignore"
        )
        for file in files
    }


def assert_same_tables(one, other):
    ours, theirs = tables(one), tables(other)
    assert ours and sorted(ours) == sorted(theirs)
    for name, table in ours.items():
        pd.testing.assert_frame_equal(table, theirs[name], check_exact=True, obj=name)


if __name__ == "__main__":
    assert_same_tables(*sys.argv[1:])
