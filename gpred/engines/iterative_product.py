"""The product Cx for one solve, with the commonest large model made as cheap as it can be."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from gpred._resources import in_threads, thread_limit
from gpred.engines.equations import System
from gpred.linalg.products import add_normal_product, rescaled


def coefficient_product(system: System, width: int) -> Callable[[np.ndarray], np.ndarray]:
    """x → Cx for ``width`` columns. Its result may be overwritten by the next call."""
    equations = system.equations
    rooted = any(block.root is not None for block in equations.blocks.values())
    if width > 1 or rooted or not equations.model.scalar:
        return system.multiply

    # A round is limited by memory traffic, so the records are read once and nothing is allocated.
    W = equations.W
    spread = system.expand(np.ones((equations.size, 1)))[:, 0]
    scaled = rescaled(W, np.sqrt(system.R_inverse.data), spread)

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
            add_normal_product(scaled, x[:, 0], sums[thread, :, 0], *ranges[thread])
            if thread == 0:
                system.add_prior(x, sums[0])

        in_threads(work, range(threads))
        for other in sums[1:]:
            sums[0] += other
        return sums[0]

    return product
