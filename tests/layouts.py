"""Made-up tables in the layouts that breeders use, each with the design that it was made from."""

import numpy as np
import pandas as pd

from gpred.trials.roles import Design


def _names(count, prefix="G"):
    return np.array([f"{prefix}{at + 1:03}" for at in range(count)])


def _measured(rng, table, **effects):
    """Add a yield, to which each column or pair of columns adds effects of the given size."""
    values = 50 + rng.normal(size=len(table))
    for names, size in effects.items():
        cells = table.groupby(names.split("_")).ngroup().to_numpy()
        drawn = rng.normal(size=cells.max() + 1)
        values += size * ((drawn - drawn.mean()) / drawn.std())[cells]
    return table.assign(**{"yield": values.round(2)})


def _replicated(rng, entries, replicates):
    gen = np.concatenate([rng.permutation(entries) for _ in range(replicates)])
    return pd.DataFrame({"rep": np.arange(len(gen)) // len(entries) + 1, "gen": gen})


def _gridded(table, width):
    row, col = np.divmod(np.arange(len(table)), width)
    return table.assign(row=row + 1, col=col + 1)


def _at_sites(make, sites=("Ames", "Boone", "Colo", "Dike")):
    return pd.concat([make().assign(site=site) for site in sites], ignore_index=True)


def complete_blocks(rng):
    table = _replicated(rng, _names(20), 4)
    return _measured(rng, table, gen=1, rep=0.5), Design(["gen"], replicate=["rep"])


def alpha(rng):
    table = _replicated(rng, _names(48), 3).assign(block=np.arange(144) % 48 // 6 + 1)
    design = Design(["gen"], replicate=["rep"], blocks=["block"])
    return _measured(rng, table, gen=1, rep=0.5, rep_block=0.6), design


def alpha_with_running_blocks(rng):
    table = _replicated(rng, _names(48), 2).assign(block=np.arange(96) // 6 + 1)
    design = Design(["gen"], replicate=["rep"], blocks=["block"])
    return _measured(rng, table, gen=1, rep=0.5, block=0.6), design


def augmented(rng):
    new, checks = _names(120).reshape(6, 20), _names(4, "C")
    gen = np.concatenate([rng.permutation([*own, *checks]) for own in new])
    table = pd.DataFrame({"block": np.arange(144) // 24 + 1, "gen": gen})
    return _measured(rng, table, gen=1, block=1), Design(["gen"], blocks=["block"])


def row_column(rng):
    table = _gridded(_replicated(rng, _names(60), 2), 10)
    design = Design(["gen"], replicate=["rep"], grid=["row", "col"])
    return _measured(rng, table, gen=1, row=0.5, col=0.5), design


def latin_square(rng):
    table = _gridded(pd.DataFrame(index=range(64)), 8)
    table["gen"] = _names(8)[(table["row"] + rng.permutation(8)[table["col"] - 1]) % 8]
    return _measured(rng, table, gen=1, row=0.5, col=0.5), Design(["gen"], grid=["row", "col"])


def partly_replicated(rng):
    def field():
        twice = rng.choice(_names(96), 24, replace=False)
        return _gridded(pd.DataFrame({"gen": rng.permutation([*_names(96), *twice])}), 12)

    design = Design(["gen"], environment=["site"], grid=["row", "col"])
    return _measured(rng, _at_sites(field), gen=1, site=4, site_row=0.5), design


def split_plot(rng):
    table = _replicated(rng, _names(12), 12)
    levels = np.concatenate([rng.permutation(["low", "mid", "high"]) for _ in range(4)])
    table = table.assign(nitrogen=levels[table["rep"] - 1], rep=(table["rep"] + 2) // 3)
    design = Design(["gen"], replicate=["rep"], factors=["nitrogen"])
    return _measured(rng, table, gen=1, nitrogen=3, rep=0.5, rep_nitrogen=0.5), design


def alpha_at_sites(rng):
    table = _at_sites(lambda: alpha(rng)[0])
    design = Design(["gen"], environment=["site"], replicate=["rep"], blocks=["block"])
    return _measured(rng, table, gen=1, site=4, gen_site=0.6, site_rep_block=0.6), design


def sites_and_years(rng):
    years = [
        _at_sites(lambda: _replicated(rng, _names(25), 2)).assign(year=year)
        for year in (2021, 2022, 2023)
    ]
    table = _measured(rng, pd.concat(years, ignore_index=True), gen=1, site=3, year=2, site_year=2)
    return table, Design(["gen"], environment=["site", "year"], replicate=["rep"])


def means_at_sites(rng):
    table = _at_sites(lambda: pd.DataFrame({"gen": _names(40)}))
    return _measured(rng, table, gen=1, site=4), Design(["gen"], environment=["site"])


def sparse_testing(rng):
    table = _at_sites(
        lambda: _replicated(rng, rng.choice(_names(150), 50, replace=False), 2), "ABCDEF"
    )
    design = Design(["gen"], environment=["site"], replicate=["rep"])
    return _measured(rng, table, gen=1, site=4), design


def families(rng):
    table = _at_sites(lambda: _replicated(rng, _names(60), 2))
    table["family"] = "F" + (table["gen"].str[1:].astype(int) % 5).astype(str)
    design = Design(["gen"], environment=["site"], replicate=["rep"])
    return _measured(rng, table, gen=1, family=1, site=4), design


def factorial(rng):
    table = _at_sites(lambda: _replicated(rng, np.arange(60), 2))
    cross = table.pop("gen")
    table = table.assign(female=_names(12, "D")[cross // 5], male=_names(5, "T")[cross % 5])
    design = Design(["female", "male"], environment=["site"], replicate=["rep"])
    return _measured(rng, table, female=1, male=1, site=4), design


def herds(rng):
    cow = np.repeat(np.arange(300), rng.integers(1, 4, 300))
    table = pd.DataFrame({"cow": _names(300, "NL")[cow], "herd": rng.integers(101, 113, 300)[cow]})
    table["parity"] = table.groupby("cow").cumcount() + 1
    table["age"] = (12 + 13 * table["parity"] + rng.normal(0, 2, len(table))).round()
    design = Design(["cow"], environment=["herd"], factors=["parity"], covariates=["age"])
    return _measured(rng, table, cow=1, herd=2, parity=1), design


LAYOUTS = [
    complete_blocks,
    alpha,
    alpha_with_running_blocks,
    augmented,
    row_column,
    latin_square,
    partly_replicated,
    split_plot,
    alpha_at_sites,
    sites_and_years,
    means_at_sites,
    sparse_testing,
    families,
    factorial,
    herds,
]
