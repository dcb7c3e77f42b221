"""What a fit expects of the progeny of crosses that have yet to be made."""

from collections.abc import Mapping

import pandas as pd

from gpred.data.genotype_matrix import Labels
from gpred.data.genotypes import GenotypesLike
from gpred.fitting.results.candidates import CandidateResults, Terms
from gpred.prediction.parents import Haplotypes
from gpred.prediction.usefulness import usefulness_table, with_markers


class ParentResults(CandidateResults):
    def usefulness(
        self,
        genetic_map: pd.DataFrame | None = None,
        progeny: str = "dh",
        selected: float = 0.1,
        *,
        parents: Labels | None = None,
        index: Mapping[str, float] | None = None,
        lower_is_better: bool = False,
        genotypes: GenotypesLike | None = None,
        haplotypes: Haplotypes | None = None,
        terms: Terms = None,
    ) -> pd.DataFrame:
        """Rank every possible cross by the expected GEBV of its best progeny.

        Parameters
        ----------
        genetic_map : pandas.DataFrame, optional
            What ``read_map`` gives. By default the genotypes' own positions are used, or else the
            markers are taken as unlinked; a warning says which.
        progeny : {"dh", "ril", "outbred"}, default "dh"
            Doubled haploids, recombinant inbred lines, or the parents' own offspring.
        selected : float, default 0.1
            The share of each cross's progeny that will be kept.
        parents : list, optional
            The IDs of the parents. By default, all that have genotypes, and haplotypes if given.
        index : dict of str to float, optional
            The weights of several traits or environments, as for ``selection_index``.
        lower_is_better : bool, default False
            Whether the lowest progeny are the ones that are kept.
        genotypes : Genotypes or pandas.DataFrame, optional
            Newly genotyped parents, in place of those of the fit.
        haplotypes : tuple, optional
            The phases of heterozygous parents, which "outbred" needs: what ``read_haplotypes``
            gives, or two tables of 0 and 1 with the parents in rows and the markers in columns.
        terms : str or list of str, optional
            The terms to add up. By default, the genetic terms that have marker effects.

        Returns
        -------
        pandas.DataFrame
            For each ``parent1`` and ``parent2``, the ``mean`` and ``sd`` of their progeny's GEBVs,
            and the ``usefulness``, which is the mean of those that are kept; the best first.

        Examples
        --------
        >>> import gpred
        >>> lines = gpred.simulate_genotypes(40, 100, inbred=True)
        >>> data = gpred.simulate_trait(lines, 0.6, 20)
        >>> fit = gpred.fit("y ~ 1", data, {"id": gpred.Random("id", gpred.a_mat(lines))})
        >>> fit.usefulness(lines.markers.assign(chromosome=1, position=range(100))).shape
        (780, 5)
        """
        own, tables = with_markers(self._genetic(terms), self.marker_effects)
        options = (parents, index, lower_is_better, genotypes, haplotypes)
        return self._marked(
            usefulness_table(self._predictor, own, tables, genetic_map, progeny, selected, *options)
        )
