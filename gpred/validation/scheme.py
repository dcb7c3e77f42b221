"""The question that a cross-validation asks."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from datetime import date
from numbers import Integral
from typing import Literal, get_args

from gpred.errors import ModelError, check_choice
from gpred.model.roles import find_genetic
from gpred.model.specs import Random, Spline, as_names
from gpred.prediction.candidates import Candidates

Kind = Literal["kfold", "given", "loo", "group", "forward", "T2", "T1", "T0", "CV1", "CV2", "CV0"]
_BY_COLUMN = ("given", "group", "forward", "CV0")
_PLACE = re.compile(r"env(ironment)?|loc(ation)?|site|year|season|trial", re.IGNORECASE)


@dataclass(frozen=True)
class Scheme:
    """How records are held out.

    Parameters
    ----------
    type
        "kfold" (or "CV1") holds out random folds of genotypes, "given" the folds in ``column``,
        and "loo" each genotype in turn. "group" (or "CV0") holds out each level of ``column`` in
        turn, and "forward" predicts each period of ``column`` from the earlier ones. "T2", "T1"
        and "T0" test crosses with both, one or neither parent in training. "CV2" tests genotypes
        that are seen in other levels of ``column``, or in other traits. The default is "given" if
        there is a column, and otherwise "kfold".
    folds
        The number of folds of a random type. By default there are 10, or 5 for T2, T1 and T0.
    repeats
        How many times the random folds are drawn afresh.
    column
        The column that holds the fold, group, period or environment.
    unit
        The columns that name a genotype or cross, whose records stay together. By default they are
        the genetic terms' factors. An empty list treats each record alone.
    refit
        Whether each fold estimates its own variances. Keeping those of the fit to all records is
        quick, and optimistic.
    keep_traits
        The traits that stay known for held-out genotypes. True keeps all but the one predicted.
    new_only
        Whether "forward" tests only genotypes that no earlier period has.
    cutoff
        For "forward", one date or number in ``column``. The records before it predict all the
        rest, and the result has Legarra and Reverter's bias, dispersion and ratio of accuracies.
        With a cut-off the type is "forward" by default.
    candidates
        Those whom these three are taken over, such as young sires, given as for ``Fit.gebv``. By
        default they are the candidates whose records are tested.
    """

    type: Kind | None = None
    _: KW_ONLY
    folds: int | None = None
    repeats: int = 1
    column: str | None = None
    unit: str | Sequence[str] | None = None
    refit: bool = True
    keep_traits: bool | Sequence[str] = False
    new_only: bool = True
    cutoff: float | str | date | None = None
    candidates: Candidates = field(default=None, compare=False)

    def __post_init__(self) -> None:
        check_choice("type of cross-validation", self.kind, get_args(Kind))
        if self.kind in _BY_COLUMN and self.column is None:
            raise ModelError(f"Cross-validation of type {self.kind!r} needs a column.")
        if self.column is not None and self.kind not in (*_BY_COLUMN, "CV2"):
            raise ModelError(f"Cross-validation of type {self.kind!r} takes no column.")
        if self.cutoff is not None and (self.kind != "forward" or self.keep_traits):
            raise ModelError("A cutoff goes with the type 'forward', and without keep_traits.")
        if self.candidates is not None and self.cutoff is None:
            raise ModelError("A scheme's candidates are for validation from a cutoff. Give one.")
        if not self.is_random and (self.folds is not None or self.repeats != 1):
            raise ModelError(
                f"Type {self.kind!r} has nothing random, so it takes no folds or repeats."
            )
        whole = isinstance(self.fold_count, Integral) and isinstance(self.repeats, Integral)
        if not whole or self.fold_count < 2 or self.repeats < 1:
            raise ModelError("folds and repeats are whole numbers, of at least 2 and 1.")

    @property
    def kind(self) -> str:
        if self.type is None and self.cutoff is not None:
            return "forward"
        return self.type or ("kfold" if self.column is None else "given")

    @property
    def is_random(self) -> bool:
        return self.kind not in (*_BY_COLUMN, "loo")

    @property
    def fold_count(self) -> int:
        return (5 if self.kind.startswith("T") else 10) if self.folds is None else self.folds


def default_unit(
    random: Mapping[str, Random | Spline], fixed: str, scheme: Scheme
) -> tuple[str, ...]:
    """The columns that name a genotype or cross, as opposed to where it was grown."""

    own = {name: term for name, term in random.items() if isinstance(term, Random)}
    terms, genetic = list(own.values()), [own[name] for name in find_genetic(own)[0]]
    named: dict[str, bool] = {}
    for term in genetic:
        factors = as_names(term.factor)[: 1 if term.combine == "correlated" else None]
        for factor, kernel in zip(factors, term.kernels, strict=False):
            related = kernel is not None or all(k is None for k in term.kernels)
            named[factor] = named.get(factor, False) or related
    main = {as_names(t.factor)[0] for t in genetic if len(as_names(t.factor)) == 1}
    setting = {as_names(t.factor)[0] for t in terms if len(as_names(t.factor)) == 1} - main
    setting |= {name for name in named if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", fixed)}
    setting |= set(filter(_PLACE.fullmatch, named))
    if main - setting and not scheme.kind.startswith("T"):
        setting |= set(named) - main  # Known only in an interaction, so it may be an environment.
    return tuple(n for n, related in named.items() if related and n not in setting) or tuple(named)
