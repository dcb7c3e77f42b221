"""A fit's tests of single markers."""

from collections.abc import Sequence

import pandas as pd

from gpred.data.genotypes import GenotypesLike, as_genotypes
from gpred.fitting.association.scan import association_table
from gpred.fitting.association.settings import Scan
from gpred.fitting.results.base import Results


class MarkerResults(Results):
    def association(
        self,
        genotypes: GenotypesLike | None = None,
        exact: bool = False,
        *,
        screen: float | None = None,
        leave_chromosome_out: bool = False,
        min_maf: float = 0.0,
        factor: str | Sequence[str] | None = None,
        part: tuple[int, int] = (0, 1),
    ) -> pd.DataFrame:
        """Test each marker in turn as a fixed effect of this model.

        Parameters
        ----------
        genotypes : Genotypes, pandas.DataFrame or array, optional
            The markers to test, matched to the records by ID. By default, those of the kernel.
        exact : bool, default False
            Whether the variances are estimated again at each marker. Otherwise their ratios are
            kept. It is quick for one trait with one random term, and else takes a fit a marker.
        screen : float, optional
            With ``exact``, only markers whose p at the kept variances is below this are refitted.
        leave_chromosome_out : bool, default False
            Whether each chromosome is tested with kernels that are made from the other chromosomes.
        min_maf : float, default 0
            Markers with a lower minor allele frequency among those with records are not tested.
        factor : str or list of str, optional
            The column with the IDs of the genotypes; or two columns of parents, whose dosages are
            added. By default it is that of the genetic term.
        part : tuple of int, default (0, 1)
            ``(i, k)`` tests the i-th of k runs of markers, counting from 0.

        Returns
        -------
        pandas.DataFrame
            Each marker's ``chromosome``, ``position`` and counted ``allele``, with the ``effect``
            of one copy, its ``se`` and the ``p`` of Wald's F test. These are NaN for a marker that
            does not vary, is too rare, or is explained by the fixed effects. With several traits
            there is a row for each, and ``p_joint`` tests them together. Its ``attrs`` hold the
            ``inflation`` factor and Bonferroni's ``threshold``.

        Examples
        --------
        >>> import gpred
        >>> genotypes = gpred.simulate_genotypes(80, 200, seed=1)
        >>> data = gpred.simulate_trait(genotypes, 0.6, 20)
        >>> fit = gpred.fit("y ~ 1", data, {"id": gpred.Random("id", gpred.a_mat(genotypes))})
        >>> list(fit.association())
        ['chromosome', 'position', 'allele', 'effect', 'se', 'p']
        """
        scan = Scan(
            exact=exact,
            screen=screen,
            leave_chromosome_out=leave_chromosome_out,
            min_maf=min_maf,
            factor=factor,
        )
        given = None if genotypes is None else as_genotypes(genotypes)
        return self._marked(association_table(self._fitted, given, scan, part))
