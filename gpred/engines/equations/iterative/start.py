"""A start for the iterative engine, from the labelled solutions of an earlier fit."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gpred.data.ids import as_ids
from gpred.engines.equations.iterative.preconditioner import Preconditioner
from gpred.engines.equations.system import System, TermEquations, mix, unload
from gpred.errors import ModelError, listing, warn
from gpred.linalg.products import multiply
from gpred.model.term import Term


def labelled_start(
    given: Mapping[str, pd.Series | pd.DataFrame], system: System, preconditioner: Preconditioner
) -> np.ndarray:
    equations, model = system.equations, system.equations.model
    effects, x = np.zeros((equations.width, 1)), np.zeros((equations.size, 1))
    rooted: list[TermEquations] = []
    for name, values in given.items():
        block = equations.blocks[model.term(name).name]
        u = _by_position(block.term, values)
        effects[block.columns, 0] = (u if block.levels is None else u[block.levels]).ravel()
        if block.root is None:
            mix(unload(system.loadings[name]), effects[block.columns], x[block.span])
        else:
            rooted.append(block)
    # The fixed effects, and the unknowns behind a root, follow from their own equations.
    fixed, left = equations.fixed, model.y[:, None] - multiply(equations.W, effects)
    x[fixed] = preconditioner(system.rhs(left))[fixed]
    if rooted:
        implied = system.rhs(left - equations.X @ x[fixed])
        for block in rooted:
            x[block.span] = implied[block.span]
    return x


def _by_position(term: Term, values: pd.Series | pd.DataFrame) -> np.ndarray:
    """Labelled solutions as a q × d array. New levels and effects start at zero."""
    table = values.to_frame("blup") if isinstance(values, pd.Series) else values
    axes = list(term.coding.axes) if term.coding is not None and term.d > 1 else []
    if "blup" not in table.columns or not set(axes) <= set(table.columns):
        raise ModelError(
            f"The start for {term.name!r} needs the columns {listing([*axes, 'blup'])}, "
            "as in the table that Fit.blup gives."
        )
    try:
        numbers = table["blup"].to_numpy(dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"The start for {term.name!r} must hold numbers.") from None
    same = table.index.equals(term.kernel.ids)
    level = np.arange(term.q) if same else term.kernel.positions(as_ids(table.index))
    effect = np.zeros(len(table), dtype=int)
    if axes:
        assert term.coding is not None
        known = pd.MultiIndex.from_product(list(term.coding.axes.values()))
        effect = known.get_indexer(pd.MultiIndex.from_arrays([as_ids(table[a]) for a in axes]))
    usable = (level >= 0) & (effect >= 0) & np.isfinite(numbers)
    if not usable.any():
        warn(f"The start for {term.name!r} has none of that term's levels, so it is not used.")
    u = np.zeros((term.q, term.d))
    u[level[usable], effect[usable]] = numbers[usable]
    return u
