"""What a chain remembers of its location effects: moments in batches, and some whole draws.

The spread among the batches gives the Monte Carlo error. Effects are laid out as the columns of
the equations' design: the fixed effects, then each term, level by level.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

FIXED = ""  # The fixed effects' name among the terms.
_KEPT_VALUES = 100_000_000


@dataclass(frozen=True)
class Sums:
    """One batch's sums of each level's effects, and of their outer products."""

    first: dict[str, np.ndarray]
    second: dict[str, np.ndarray]

    def of(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        return self.first[name].reshape(-1), self.second[name].reshape(-1)

    def add(self, name: str, values: np.ndarray) -> None:
        effects = values.reshape(self.first[name].shape)
        self.first[name] += effects
        self.second[name] += effects[:, :, None] * effects[:, None, :]


@dataclass(frozen=True)
class Moments:
    """Plain arrays by name, so that checkpoints and saved fits can hold them as they are."""

    arrays: dict[str, np.ndarray]

    @staticmethod
    def empty(
        shapes: dict[str, tuple[int, int]], draws: int, chains: int, share: float = 1.0
    ) -> "Moments":
        """``shapes`` has the levels and effects of each term; ``share`` cuts the whole draws."""
        width = sum(q * d for q, d in shapes.values())
        batches = min(max((16 if width < 3e6 else 6) // chains, 2), draws)
        kept = min(draws, max(int(share * min(_KEPT_VALUES // max(width, 1), 4000)) // chains, 5))
        arrays = {"counts": np.zeros(batches)}
        for name, (q, d) in shapes.items():
            arrays[f"first/{name}"] = np.zeros((batches, q, d))
            arrays[f"second/{name}"] = np.zeros((batches, q, d, d))
            arrays[f"kept/{name}"] = np.zeros((kept, q * d), dtype=np.float32)
        return Moments(arrays)

    @staticmethod
    def joined(parts: Sequence["Moments"]) -> "Moments":
        """It empties the parts as it goes, so that only one array is ever held twice."""
        return Moments(
            {
                key: np.concatenate([t.arrays.pop(key) for t in parts])
                for key in list(parts[0].arrays)
            }
        )

    def _part(self, kind: str) -> dict[str, np.ndarray]:
        return {k.split("/", 1)[1]: v for k, v in self.arrays.items() if k.startswith(f"{kind}/")}

    def batch(self, draw: int, draws: int) -> Sums:
        """The sums that this draw belongs in; it is counted."""
        at = draw * len(self.arrays["counts"]) // draws
        self.arrays["counts"][at] += 1
        return Sums(
            *({n: v[at] for n, v in self._part(kind).items()} for kind in ("first", "second"))
        )

    def slot(self, draw: int, draws: int) -> int | None:
        """Where this draw is kept whole, if it is."""
        kept = len(self.kept(FIXED))
        return at if (at := draw * kept // draws) != (draw + 1) * kept // draws else None

    def kept(self, name: str) -> np.ndarray:
        return self.arrays[f"kept/{name}"]

    def mean(self, name: str) -> np.ndarray:
        return self.arrays[f"first/{name}"].sum(axis=0) / self.arrays["counts"].sum()

    def covariance(
        self, name: str, levels: np.ndarray | slice, centred: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each level's covariance and its Monte Carlo error; about zero unless ``centred``."""
        counts = self.arrays["counts"]
        blocks = self.arrays[f"second/{name}"][:, levels] / counts[:, None, None, None]
        if centred:
            mean = self.mean(name)[levels]
            shifts = self.arrays[f"first/{name}"][:, levels] / counts[:, None, None] - mean / 2
            crossed = shifts[..., None] * mean[:, None, :]
            blocks -= crossed + crossed.swapaxes(-1, -2)
        return np.average(blocks, 0, counts), blocks.std(axis=0, ddof=1) / np.sqrt(len(counts))
