"""The product Cx for the commonest large model, made as cheap as it can be."""

from itertools import pairwise

import numpy as np

from gpred._resources import in_threads, thread_limit
from gpred.data.pedigree_passes import positions_in
from gpred.engines.equations.iterative.numbering import Numbering
from gpred.engines.equations.system import Equations, System, add_priors
from gpred.linalg.conjugate_gradients import Product
from gpred.linalg.products import add_normal_product, renumber_rescaled, rescaled


def is_plain(equations: Equations, width: int) -> bool:
    """Whether this is one vector in a model with one effect a level and no roots."""
    rooted = any(block.root is not None for block in equations.blocks.values())
    return width == 1 and not rooted and equations.model.scalar


def plain_product(system: System, numbering: Numbering | None) -> Product:
    """x → Cx where ``is_plain``. Its result is overwritten by the next call."""
    # A round is limited by memory traffic, so the records are read once and nothing is allocated.
    equations, blocks = system.equations, tuple(system.equations.blocks.values())
    scales = np.sqrt(system.R_inverse.data), system.expand(np.ones((equations.size, 1)))[:, 0]
    if numbering is None:
        W = rescaled(equations.W, *scales)
    else:
        position, blocks = positions_in(numbering.unknowns, equations.size), numbering.blocks
        W = renumber_rescaled(equations.W, *scales, numbering.records, position)

    # The first thread also takes the prior, which for a pedigree costs about two entries a level.
    threads = min(thread_limit(), 1 + W.nnz // equations.size) if W.nnz > 100_000 else 1
    prior = 2 * sum(b.term.q for b in equations.blocks.values() if not b.term.independent)
    shares = np.arange(1, threads) * (W.nnz + prior) // threads - prior
    cuts = np.searchsorted(W.indptr, shares.astype(W.indptr.dtype)).tolist()
    ranges = list(pairwise([0, *cuts, W.shape[0]]))
    sums = np.empty((threads, equations.size, 1))

    def product(x: np.ndarray) -> np.ndarray:
        def work(thread: int) -> None:
            sums[thread] = 0.0
            add_normal_product(W, x[:, 0], sums[thread, :, 0], *ranges[thread])
            if thread == 0:
                add_priors(blocks, x, sums[0])

        in_threads(work, range(threads))
        for other in sums[1:]:
            sums[0] += other
        return sums[0]

    return product
