"""A numbering of the animals and their records in which a round reads memory in order.

Sires are few and stay in the processor's cache. Dams are not, and once a generation of them
outgrows the cache, each visit to one waits for memory. Sorting each generation by dam ends that.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gpred.data.pedigree_passes import by_family, positions_in, stable_order
from gpred.engines.equations.system import Equations, TermEquations

_FEWEST_ANIMALS = 1_500_000  # With fewer, a generation of dams mostly fits the cache.


@dataclass(frozen=True, eq=False)
class Numbering:
    """``unknowns`` and ``records`` list the usual positions in their new order."""

    unknowns: np.ndarray
    records: np.ndarray
    blocks: tuple[TermEquations, ...]


def renumbered(equations: Equations) -> Numbering | None:
    """For a model with one effect a level and no roots; None where it would not pay."""
    blocks, unknowns, records = [], None, None
    for block in equations.blocks.values():
        if block.term.q >= _FEWEST_ANIMALS and block.prior.parents is not None:
            order, Z = by_family(*block.prior.parents), sparse.csr_array(block.term.Z)
            if unknowns is None:  # The records follow the first such term.
                unknowns = np.arange(equations.size, dtype=np.int32)
                animals = np.append(Z.indices, 0)[Z.indptr[:-1]]
                records = stable_order(positions_in(order, len(order))[animals])
            unknowns[block.span] = block.span.start + order
            block = replace(block, order=order)
        blocks.append(block)
    if unknowns is None or records is None:
        return None
    return Numbering(unknowns, records, tuple(blocks))
