"""The models of the public data sets, as a config states them and as the library takes them."""

from functools import cache

import gpred
from tests.pipeline import random_terms, term

_PARENTS = ["female", "male"]
_MARKERS = {"genotypes": "markers.csv.gz"}
# For each data set: its trait, fixed effects, kernels and random terms.
STUDIES = {
    "wheat": ("yield1", "1", {"A": _MARKERS}, {"id": term("id", "A")}),
    "corn": (
        "Yield",
        "C(Location)",
        {"K": {"matrix": "kinship.csv"}},
        {
            "GCA1": term("GCA1", "K"),
            "GCA2": term("GCA2", "K"),
            "SCA": term(["GCA1", "GCA2"], ["K", "K"]),
        },
    ),
    "maize": (
        "GY",
        "1",
        {name: {"genotypes": f"{name}.csv.gz"} for name in ("dent", "flint")},
        {
            "dent": term("dent", "dent"),
            "flint": term("flint", "flint"),
            "sca": term(["dent", "flint"], ["dent", "flint"]),
        },
    ),
    "mice": (
        "weight",
        "sex",
        {"A": {"genotypes": "genotypes.bed"}},
        {"id": term("id", "A"), "cage": term("cage")},
    ),
    "cows": (
        "milk",
        "C(lact) + log(dim)",
        {"P": {"pedigree": "pedigree.csv"}},
        {"animal": term("id", "P"), "permanent": term("id"), "herd": term("herd")},
    ),
    "potato": (
        "total_yield",
        "1",
        {"A": {"genotypes": "calls.csv.gz"}},
        {"Name": term("Name", "A")},
    ),
    "diallel": (
        "sugar",
        "1",
        {},
        {"gca": term(_PARENTS, combine="sum"), "sca": term(_PARENTS, combine="unordered")},
    ),
    "fullsib": (
        "color",
        "1",
        {"A": _MARKERS, "D": _MARKERS | {"type": "dominance"}},
        {
            "additive": term("id", "A"),
            "dominance": term("id", "D"),
            "Row": term("Row"),
            "Col": term("Col"),
        },
    ),
    "twoway": ("y", "1", {}, {"f1": term("f1"), "f2": term("f2")}),
}


def as_config(reference, name):
    folder, (trait, fixed, kernels, random) = reference / name, STUDIES[name]
    kernels = {
        label: {key: value if key == "type" else folder / value for key, value in source.items()}
        for label, source in kernels.items()
    }
    config = {"phenotypes": folder / "phenotypes.csv", "traits": [trait], "kernels": kernels}
    return config | {"models": {"m": {"fixed": fixed, "random": random}}}


@cache
def study(reference, name):
    """The formula, table and terms for ``gpred.fit``."""
    config, (trait, fixed, _, random) = as_config(reference, name), STUDIES[name]
    kernels = {label: _kernel(source) for label, source in config["kernels"].items()}
    data = gpred.read_table(config["phenotypes"])
    return f"{trait} ~ {fixed}", data, random_terms(random, kernels)


def _kernel(source):
    if "matrix" in source:
        return gpred.read_kernel(source["matrix"])
    if "pedigree" in source:
        return gpred.pedigree_kernel(gpred.read_pedigree(source["pedigree"]))
    build = gpred.d_mat if source.get("type") == "dominance" else gpred.a_mat
    return build(gpred.read_genotypes(source["genotypes"]))
