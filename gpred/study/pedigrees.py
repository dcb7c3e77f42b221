"""A config's pedigree as a kernel, with its groups, metafounders or ploidy, and its tables."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import gpred
from gpred.data.genotype_matrix import Genotypes
from gpred.errors import advising, listing
from gpred.kernels.origins import without_codes
from gpred.study.advice import as_keys
from gpred.study.files import pedigree_options, plain_path
from gpred.study.graph import Spec


class Ancestry:
    """``individuals`` is the pedigree without its codes. ``genotypes`` are the kernel's own."""

    def __init__(self, options: Spec, genotypes: Genotypes | None) -> None:
        given, gamma = options.get("metafounders", options.get("groups")), None
        if isinstance(given, str):
            table = gpred.read_table(plain_path(given), text=True)
            gamma = table.set_index(table.columns[0])
        codes = given if isinstance(given, list) else None if gamma is None else list(gamma.index)
        reading, self._method = pedigree_options(options), options.get("inbreeding", "exact")
        with advising(partial(as_keys, about="pedigree")):
            pedigree = gpred.read_pedigree(plain_path(reading.pop("file")), groups=codes, **reading)
        if isinstance(given, dict):
            pedigree, codes = gpred.assign_groups(pedigree, **given)
        if "metafounders" in options and gamma is None:
            assert genotypes is not None and codes is not None
            gamma = gpred.estimate_gamma(pedigree, genotypes, codes)
        usual = 2 if genotypes is None or genotypes.ploidy % 2 else genotypes.ploidy
        self.kernel = gpred.pedigree_kernel(
            pedigree,
            self._method,
            groups=codes if gamma is None else None,
            metafounders=gamma,
            ploidy=options.get("ploidy", usual),
            double_reduction=options.get("double_reduction", 0.0),
        )
        self.individuals, self._origins = without_codes(pedigree, codes)
        self.individuals.doubtful = pedigree.ids[:0]  # The kernel has warned of those.

    def _inbreeding(self, method: str) -> np.ndarray:
        if self.kernel.ploidy == 2:
            return self.individuals.inbreeding(method).to_numpy()
        return self.kernel.inbreeding / (self.kernel.ploidy - 1)

    def summary(self) -> Spec:
        figures, kernel = self.individuals.summary().to_dict(), self.kernel
        if kernel.ploidy != 2:
            own = self._inbreeding("exact")
            figures |= {"inbred": int((own > 0).sum()), "ploidy": kernel.ploidy}
            figures |= {"mean_inbreeding": float(own.mean()), "max_inbreeding": float(own.max())}
        if count := len(self._origins.names):
            figures["metafounders" if kernel.metafounders else "groups"] = count
        return dict(figures)

    def tables(self) -> dict[str, pd.DataFrame | None]:
        own, (names, *parents) = self.individuals, self._origins
        inbreeding = pd.DataFrame({"id": own.ids, "inbreeding": self._inbreeding(self._method)})
        if own.birth_year is not None:
            inbreeding["birth_year"] = own.birth_year
        sires, dams = (np.bincount(each[each >= 0], minlength=len(names)) for each in parents)
        groups = pd.DataFrame({"group": names, "as_sire": sires, "as_dam": dams})
        gamma = None
        if self.kernel.metafounders:
            gamma = pd.DataFrame(
                self.kernel.gamma, names.rename("metafounder"), names
            ).reset_index()
        return {"inbreeding": inbreeding, "groups": groups if len(names) else None, "gamma": gamma}

    def lines(self) -> Iterator[str]:
        """For ``gpred check``."""
        facts = self.summary().items()
        yield "A pedigree: " + ", ".join(
            f"{k.replace('_', ' ')} {round(v, 4):,.8g}" for k, v in facts
        )
        if (groups := self.tables()["groups"]) is not None:
            sizes = map("{} ({:,})".format, groups["group"], groups["as_sire"] + groups["as_dam"])
            yield f"Unknown parents: {listing(sizes, 12)}"
