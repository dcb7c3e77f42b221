"""What a breeder reads from a factor-analytic term (Smith and Cullis 2018)."""

import numpy as np
import pandas as pd

from gpred.covariance.factor_analytic import FactorAnalytic
from gpred.errors import ModelError, warn
from gpred.model.term import Term
from gpred.prediction.predictor import Predictor


def _structure(term: Term) -> FactorAnalytic:
    if not isinstance(term.covariance, FactorAnalytic):
        raise ModelError(
            f"The term {term.name!r} has no factors. Fit it with covariance='fa1', 'fa2' or "
            "the like."
        )
    return term.covariance


def loadings_table(term: Term, theta: np.ndarray) -> pd.DataFrame:
    structure = _structure(term)
    values = structure.canonical(theta[term.parameters], np.zeros(len(term.parameters)))
    loadings, specific = structure.loadings(values), structure.specific(values)
    table = pd.DataFrame(
        loadings, list(term.effects), [f"fa{at + 1}" for at in range(structure.order)]
    )
    common = (table**2).sum(axis=1)
    return table.assign(specific=specific, explained=common / (common + specific))


def performance_table(predictor: Predictor, term: Term, errors: bool) -> pd.DataFrame:
    """Overall performance is the first factor's part of a level's values, averaged over the
    environments. Stability is the root mean square of what the other factors add."""
    structure, solution = _structure(term), predictor.solution
    values = solution.theta[term.parameters]
    unturned, turn = structure.loadings(values), structure.rotation(values)
    loadings = unturned @ turn
    if (negative := (loadings[:, 0] < 0).mean()) > 0.2:
        warn(
            f"{negative:.0%} of the first factor's loadings are negative, so it is a contrast "
            "among "
            "the environments, and overall performance says little. Rank with selection_index()."
        )
    scores = term.kernel.matvec(term.gather(solution.Py) @ loadings)
    mean, squares = loadings[:, 0].mean(), np.append(0, (loadings[:, 1:] ** 2).mean(axis=0))
    stability = np.sqrt(scores**2 @ squares)
    columns = {"overall": mean * scores[:, 0], "stability": stability}
    if errors:
        explained = turn.T @ predictor.errors_for(term.q).factor_information(term, unturned) @ turn
        pev = term.kernel.diagonal()[:, None, None] * np.eye(structure.order) - explained
        # Stability is a length, so its error is at most that of the vector, which is given.
        spread = np.einsum("iff->if", pev).clip(0)
        columns = {
            "overall": columns["overall"],
            "overall_se": abs(mean) * np.sqrt(spread[:, 0]),
            "stability": stability,
            "stability_se": np.sqrt(spread @ squares),
        }
    columns |= {f"fa{at + 1}": own for at, own in enumerate(scores.T)}
    table = pd.DataFrame(columns, index=term.kernel.ids.rename("level"))
    return table.sort_values("overall", ascending=False, kind="stable")
