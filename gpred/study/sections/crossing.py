"""The section that says which crosses to make."""

from typing import Annotated, Literal

from pydantic import Field

from gpred.fitting.result import Fit
from gpred.study.sections.base import Count, Names, Section, Share, Text, section


@section
class Crossing(Section):
    """Optimum contributions, a mating plan, and the usefulness of crosses.

    Parameters
    ----------
    model
        The model whose GEBVs are used. It may be left out if there is only one.
    traits
        Of traits that are fitted apart, those that get a plan. By default each gets its own.
    index
        The weights of a fit's several traits or environments. By default, the model's index.
    terms
        The terms whose sum is selected on. By default they are the genetic terms.
    kernel
        The kernel that measures coancestry. By default it is that of the first of those terms.
    candidates
        A table of the possible parents, with their IDs first, and perhaps the columns ``sex``,
        ``cap`` and ``minimum``. By default all that have a GEBV are candidates.
    coancestry
        The limit on the parents' coancestry. Give this or ``inbreeding_rate``.
    inbreeding_rate
        The limit as a rate of inbreeding, from the candidates' present coancestry.
    cap
        The most that a parent may contribute, unless the table of candidates gives it its own.
    include
        The IDs of candidates that must have at least one mating.
    exclude
        The IDs of candidates that must not be used.
    crosses
        The number of matings in the plan.
    max_matings
        The most matings of any one pair. With 1, all crosses differ.
    forbidden
        A table with two columns, of the pairs that must not be mated.
    pairing
        Whether parents are paired for the least inbreeding or for the best usefulness.
    map
        The file of a genetic map. Usefulness is worked out if this key, ``progeny`` or
        ``haplotypes`` is given, or if the pairing needs it.
    haplotypes
        A phased VCF of the parents, which outbred progeny need.
    shortlist
        Usefulness is given for all crosses among so many of the best candidates and those that
        contribute.
    """

    borrows = {Fit.usefulness: ("progeny", "selected")}  # noqa: RUF012 (it is never changed)
    model: Text | None = None
    traits: Names | None = None
    index: Annotated[dict[str, float], Field(min_length=1)] | None = None
    terms: Names | None = None
    kernel: Text | None = None
    candidates: Text | None = None
    coancestry: float | None = None
    inbreeding_rate: Share | None = None
    cap: Share = 0.5
    include: Names | None = None
    exclude: Names | None = None
    crosses: Count = 20
    max_matings: Count | None = None
    forbidden: Text | None = None
    pairing: Literal["inbreeding", "usefulness"] = "inbreeding"
    map: Text | None = None
    progeny: Literal["dh", "ril", "outbred"]
    haplotypes: Text | None = None
    selected: Annotated[float, Field(gt=0, le=1)]
    shortlist: Annotated[int, Field(ge=2)] = 2000

    def _judge(self) -> None:
        if (self.coancestry is None) == (self.inbreeding_rate is None):
            raise ValueError(" needs one limit: either 'coancestry' or 'inbreeding_rate'.")
        if self.progeny == "outbred" and not self.haplotypes:
            raise ValueError(": outbred progeny need the key 'haplotypes'.")

    @property
    def has_usefulness(self) -> bool:
        stated = {"map", "progeny", "haplotypes"} & self.model_fields_set
        return bool(stated) or self.pairing == "usefulness"
