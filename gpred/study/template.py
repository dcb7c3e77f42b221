"""``gpred init``: a commented config for a user's own files."""

import json
import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

import gpred
from gpred.errors import InputError, nearest
from gpred.study import guesses, loading


def _yaml(value: Any) -> str:
    """JSON is YAML, and quotes whatever a name may hold."""
    return json.dumps(value, ensure_ascii=False)


def _kernels(
    phenotypes: str, genotypes: Sequence[str], pedigree: str | None, matrix: str | None
) -> list[tuple[dict[str, Any], pd.Index]]:
    """Each kernel's section and its IDs. Files of the same individuals are one set of genotypes."""
    found: list[tuple[dict[str, Any], pd.Index]] = []
    for file in genotypes:
        ids = loading.read_genotypes(file, {}, {"file": phenotypes}).ids
        same = next((section for section, other in found if set(ids) == set(other)), None)
        if same is None:
            found.append(({"genotypes": [file]}, ids))
        else:
            same["genotypes"].append(file)
    for section, _ in found:
        section["genotypes"] = (
            section["genotypes"][0] if len(section["genotypes"]) == 1 else section["genotypes"]
        )
    if pedigree is not None:
        single_step = found.pop()[0] if len(found) == 1 else {}
        found.append(({"pedigree": pedigree, **single_step}, gpred.read_pedigree(pedigree).ids))
    if matrix is not None:
        found.append(({"matrix": matrix}, gpred.read_kernel(matrix).ids))
    return found


def _terms(data: pd.DataFrame, owners: dict[str, str], kernels: dict[str, Any]) -> list[str]:
    """The lines under ``random``, from each ID column's kernel."""
    terms = {
        _yaml(name): f"{{factor: {_yaml(name)}, kernel: {_yaml(kernel)}}}"
        for name, kernel in owners.items()
    }
    both, kernel = _yaml(list(owners)), list(owners.values())
    if len(owners) == 2:
        first, second = (set(data[name].dropna()) for name in owners)
        terms["sca"] = f"{{factor: {both}, kernel: {_yaml(kernel)}}}"
        if kernel[0] == kernel[1] and first & second:  # A diallel.
            terms = {
                name: f"{{factor: {both}, kernel: {_yaml(kernel[0])}, combine: {how}}}"
                for name, how in (("gca", "sum"), ("sca", "unordered"))
            }
    elif len(owners) == 1 and data[column := next(iter(owners))].dropna().duplicated().any():
        # Left out, whatever an animal's records share is counted as heritable.
        name = "permanent" if "pedigree" in kernels[kernel[0]] else "# permanent"
        terms[name] = f"{{factor: {_yaml(column)}}}  # What else an individual's records share."
    return [f"      {name}: {term}" for name, term in terms.items()]


def study_text(
    phenotypes: str,
    genotypes: Sequence[str],
    pedigree: str | None,
    matrix: str | None,
    traits: Sequence[str],
    id_columns: Sequence[str],
) -> str:
    data = gpred.read_table(phenotypes)
    for name in (*traits, *id_columns):
        if name not in data:
            raise InputError(f"{phenotypes} has no column {name!r}. {nearest(name, data.columns)}")
    if not (found := _kernels(phenotypes, genotypes, pedigree, matrix)):
        raise InputError(
            "Give --genotypes, --pedigree or --matrix too, for the relationships among your lines."
        )
    if id_columns and len(id_columns) not in (len(found), 2 * (len(found) == 1)):
        raise InputError(
            f"Give --id once for each of the {len(found)} sets of individuals, in their order; or "
            "twice, for the two parents of crosses within one set."
        )
    kernels, owners = {}, dict[str, str]()
    for at, (section, ids) in enumerate(found):
        source, file = next(iter(section.items()))
        if len(found) == 1:
            columns = list(id_columns) or guesses.id_columns(data, ids, str(file), 2)
            name = "markers" if source == "genotypes" else source
        else:
            rest = data.drop(columns=list(owners))
            columns = list(id_columns[at : at + 1]) or guesses.id_columns(rest, ids, str(file), 1)
            name = re.sub(r"\W", "_", columns[0], flags=re.ASCII) + "_kernel"
            name += str(at + 1) * (name in kernels)
        kernels[name] = section
        owners |= dict.fromkeys(columns, name)
    others = [str(name) for name in data if name not in owners]
    traits = list(traits) or [name for name in others if guesses.is_trait(name, data[name])]
    if not traits:
        raise InputError(f"No column of {phenotypes} looks like a trait. Name one with --trait.")
    others = [name for name in others if name not in traits]
    factors = [n for n in others if guesses.is_fixed(n) and 1 < data[n].nunique() < len(data)]
    fixed = " + ".join(f"C({name})" for name in factors)
    design = [name for name in others if name not in factors]
    lines = [
        "# A gpred study. The traits, fixed effects and ID columns are guesses from your files: "
        "read",
        "# them over, then run `gpred check` on this file, and then `gpred run`.",
        "# Relative paths start at the folder that you run gpred in.",
        "output: results",
        "seed: 1  # Fixes the folds and all other random numbers.",
        "",
        f"phenotypes: {_yaml(phenotypes)}",
        f"traits: {_yaml(traits)}  # Each is fitted on its own.",
        "# lower_is_better: [moisture]  # Such a trait is ranked from its lowest value.",
        "",
        "# Quality control removes only monomorphic and wholly missing markers, unless you ask:",
        "# qc: {min_maf: 0.01, min_marker_call_rate: 0.8, min_individual_call_rate: 0.8}",
        "",
        "kernels:  # Genotypes give an additive kernel. Other types: dominance, epistatic, "
        "gaussian.",
        *(
            f"  {name}: {{{', '.join(f'{k}: {_yaml(v)}' for k, v in section.items())}}}"
            for name, section in kernels.items()
        ),
        "",
        "models:",
        "  main:",
        "    # C(name) is a factor, and a bare numeric column a slope.",
        *[f"    # Other columns: {' '.join(', '.join(design).split())}"] * bool(design),
        f"    fixed: {_yaml(fixed or '1')}",
        "    random:  # A term without a kernel has independent "
        "levels, as in block: {factor: block}",
        *_terms(data, owners, kernels),
        "",
        "cross_validation:  # All records of a candidate stay in one fold.",
        "  tenfold: {folds: 10, repeats: 1}",
        "",
        "# To score new lines from the fitted model:",
        "# predictions:",
        "#   candidates: {model: main, genotypes: new_lines.csv}",
    ]
    return "\n".join(lines) + "\n"
