"""``gpred init``: a commented config for a user's own files."""

import json
import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

import gpred
from gpred.errors import InputError, listing, nearest
from gpred.model.columns import as_factor
from gpred.study import loading

_DESIGN = re.compile(
    r"(env(ironment)?|loc(ation)?|site|year|season|trial|rep(licate)?|block|herd|sex|parity|lact(ation)?"
    r"|row|col(umn)?|plot|fold|litter|cage|family|generation|sire|dam|id)",
    re.IGNORECASE,
)
_FIXED = re.compile(
    r"env(ironment)?|loc(ation)?|site|year|season|trial|herd|sex|parity|lact(ation)?", re.IGNORECASE
)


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


def _columns(data: pd.DataFrame, ids: pd.Index, taken: Sequence[str]) -> list[str]:
    """The column that holds these IDs; or two, if they are the parents of crosses."""
    counts = {}
    for name, values in data.items():
        levels = as_factor(values, sort=False).levels
        if name not in taken and (count := levels.isin(ids).sum()) > max(0.5 * len(levels), 1):
            counts[str(name)] = count
    ranked = sorted(counts, key=counts.__getitem__, reverse=True)
    if not ranked:
        raise InputError(
            "No column of the phenotypes holds IDs such as "
            f"{listing(ids, 3)}. Make the IDs the same in both files."
        )
    parents = (
        len(ranked) > 1
        and counts[ranked[1]] > 0.5 * counts[ranked[0]]
        and not any(map(_DESIGN.fullmatch, ranked[:2]))
    )
    return ranked[: 1 + parents]


def study_text(
    phenotypes: str,
    genotypes: Sequence[str],
    pedigree: str | None,
    matrix: str | None,
    traits: Sequence[str],
) -> str:
    data = gpred.read_table(phenotypes)
    if not (found := _kernels(phenotypes, genotypes, pedigree, matrix)):
        raise InputError(
            "Give --genotypes, --pedigree or --matrix too, for the relationships among your lines."
        )
    kernels, owners = {}, dict[str, str]()
    for at, (section, ids) in enumerate(found):
        name = (
            "markers"
            if "pedigree" not in section and "genotypes" in section
            else next(iter(section))
        ) + f"_{at + 1}" * (len(found) > 1)
        kernels[name] = section
        owners |= dict.fromkeys(
            _columns(data, ids, list(owners))[: 2 if len(found) == 1 else 1], name
        )
    for trait in traits:
        if trait not in data:
            raise InputError(
                f"{phenotypes} has no column {trait!r}. {nearest(trait, data.columns)}"
            )
    others = [str(name) for name in data if name not in owners]
    numeric = [
        n
        for n in others
        if data[n].dtype.kind in "iuf" and data[n].nunique() > 2 and not _DESIGN.fullmatch(n)
    ]
    traits = list(traits) or numeric
    if not traits:
        raise InputError(f"No column of {phenotypes} looks like a trait. Name one with --trait.")
    design = [name for name in others if name not in traits]
    fixed = " + ".join(
        f"C({name})" for name in design if _FIXED.fullmatch(name) and data[name].nunique() > 1
    )
    terms = {
        name: f"{{factor: {_yaml(name)}, kernel: {kernel}}}" for name, kernel in owners.items()
    }
    if len(owners) == 2:
        both, kernel = _yaml(list(owners)), list(owners.values())
        first, second = (set(data[name].dropna()) for name in owners)
        terms["sca"] = f"{{factor: {both}, kernel: [{', '.join(kernel)}]}}"
        if kernel[0] == kernel[1] and first & second:  # A diallel.
            terms = {
                n: f"{{factor: {both}, kernel: {kernel[0]}, combine: {c}}}"
                for n, c in (("gca", "sum"), ("sca", "unordered"))
            }
    lines = [
        "# A gpred study. The traits, fixed effects and ID columns "
        "are guesses from your files: read",
        "# them over, then run `gpred check` on this file, and then `gpred run`.",
        "# Relative paths start at the folder that you run gpred in.",
        "output: results",
        "seed: 1  # Fixes the folds and all other random numbers.",
        "",
        f"phenotypes: {_yaml(phenotypes)}",
        f"traits: {_yaml(traits)}  # Each is fitted on its own.",
        "",
        "# Quality control removes only monomorphic and wholly missing markers, unless you ask:",
        "# qc: {min_maf: 0.01, min_marker_call_rate: 0.8, min_individual_call_rate: 0.8}",
        "",
        "kernels:  # Genotypes give an additive kernel. Other types: "
        "dominance, epistatic, gaussian.",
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
        *(f"      {_yaml(name)}: {term}" for name, term in terms.items()),
        "",
        "cross_validation:  # All records of a line or cross stay in one fold.",
        "  tenfold: {folds: 10, repeats: 1}",
        "",
        "# To score new lines from the fitted model:",
        "# predictions:",
        "#   candidates: {model: main, genotypes: new_lines.csv}",
    ]
    return "\n".join(lines) + "\n"
