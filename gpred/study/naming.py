"""Safe folder names, and the fingerprints by which a change is noticed."""

import json
import os
import re
from collections import Counter
from collections.abc import Iterable
from hashlib import sha256

_HASHED_BYTES = 20_000_000


def folder_names(names: Iterable[str]) -> dict[str, str]:
    """Each name as a safe folder. Where two would share one, even by case, a hash parts them."""
    safe = {name: re.sub(r"[^\w.+-]+", "_", name).strip("_.-")[:80] or "_" for name in names}
    counts = Counter(folder.casefold() for folder in safe.values())
    return {
        name: folder if counts[folder.casefold()] == 1 else f"{folder}-{digest(name)[:6]}"
        for name, folder in safe.items()
    }


def digest(value: object) -> str:
    return sha256(json.dumps(value).encode()).hexdigest()[:24]


def signature(file: str) -> object:
    """Snakemake sees only that a file is newer, which a copy with its old date is not."""
    if not os.path.isfile(file):
        return None
    if (status := os.stat(file)).st_size > _HASHED_BYTES:
        return status.st_size, status.st_mtime_ns
    with open(file, "rb") as opened:
        return sha256(opened.read()).hexdigest()
