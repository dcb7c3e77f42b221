"""The structures that ``covariance=`` can name."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpred.covariance.autoregressive import Autoregressive
from gpred.covariance.base import Structure
from gpred.covariance.diagonal import Diagonal
from gpred.covariance.factor_analytic import FactorAnalytic, ReducedRank
from gpred.covariance.scalar import Scalar
from gpred.covariance.unstructured import Unstructured
from gpred.errors import ModelError, nearest

# A # stands for the order. Without one, the order is chosen by AIC.
STRUCTURES: dict[str, type[Structure]] = {
    "unstructured": Unstructured,
    "diagonal": Diagonal,
    "fa#": FactorAnalytic,
    "rr#": ReducedRank,
}


def structure_class(name: str) -> type[Structure]:
    for key, kind in STRUCTURES.items():
        if re.fullmatch(key.replace("#", r"([1-9]\d{0,2})?"), str(name)):
            return kind
    choices = [key.replace("#", order) for key in STRUCTURES for order in "12"]
    raise ModelError(f"Unknown covariance {name!r}. {nearest(name, dict.fromkeys(choices))}")


def make_structure(
    name: str, effects: Sequence[str], linked: np.ndarray | None = None
) -> Structure:
    """The structure of that name for these effects. Of one effect, it is just a variance."""
    structure = structure_class(name)(name, effects, linked)  # It may refuse so few effects.
    return Scalar(effects) if len(effects) == 1 else structure


def stored_structure(form: Mapping[str, Any]) -> Structure:
    """Undo ``Structure.stored_form``."""
    if form["name"] == "ar1":
        return Autoregressive(form["positions"], form["trial"])
    return make_structure(form["name"], form["effects"], np.array(form["linked"]))
