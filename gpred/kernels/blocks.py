"""A block-diagonal kernel, such as the errors of adjusted means from separate trials."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gpred.kernels.base import Kernel, StoredForm


class BlockKernel(Kernel):
    """The levels come block by block, and those of different blocks are unrelated."""

    def __init__(self, ids: pd.Index, blocks: Sequence[np.ndarray]) -> None:
        self.ids, self.blocks = ids, list(blocks)
        sizes = [len(block) for block in blocks]
        self.starts = np.cumsum([0, *sizes])
        self.group = np.repeat(np.arange(len(sizes)), sizes)  # Each level's block.

    def block(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        rows, columns = np.asarray(rows, dtype=np.intp), np.asarray(columns, dtype=np.intp)
        out, down, across = (
            np.zeros((len(rows), len(columns))),
            self.group[rows],
            self.group[columns],
        )
        for at in np.intersect1d(down, across):
            i, j, start = down == at, across == at, self.starts[at]
            out[np.ix_(i, j)] = self.blocks[at][np.ix_(rows[i] - start, columns[j] - start)]
        return out

    def diagonal(self) -> np.ndarray:
        return np.concatenate([block.diagonal() for block in self.blocks])

    def matvec(self, vectors: np.ndarray) -> np.ndarray:
        parts = np.split(np.asarray(vectors, dtype=float), self.starts[1:-1])
        return np.concatenate([block @ own for block, own in zip(self.blocks, parts, strict=True)])

    def separate(self, levels: np.ndarray) -> tuple[np.ndarray, Kernel | None, np.ndarray]:
        return self.group[levels], self, levels

    def stored_form(self) -> StoredForm:
        arrays = {f"block {at}": block for at, block in enumerate(self.blocks)}
        return StoredForm(
            {"type": "blocks", "sizes": np.diff(self.starts).tolist()}, {"ids": self.ids, **arrays}
        )
