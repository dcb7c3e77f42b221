"""What ``gpred init`` makes of a user's files: how to read them, and where their IDs are."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import pandas as pd

from gpred.data.ids import near_matches
from gpred.data.long_table import long_columns
from gpred.errors import InputError, listing
from gpred.model.columns import column
from gpred.study import loading
from gpred.study.graph import Spec
from gpred.trials.genetic_terms import Relationships
from gpred.trials.survey import Survey
from gpred.trials.vocabulary import hint

_OWN = ("entry", "animal", "name")  # The kinds of heading under which a record's own ID stands.
_PEDIGREE_COLUMNS = ("id", "sire", "dam", "birth_year")


@contextmanager
def _advising(source: str) -> Iterator[None]:
    """A reader's message names an option, which reaches it from here only through --read."""
    try:
        yield
    except InputError as error:
        if found := re.search(r"(?<![\w-])([a-z_]+)=([^\s,;)]*[^\s,;.)])?", str(error)):
            flag = f"--read {source}.{found[1]}={found[2] or 'VALUE'}"
            raise InputError(f"{error} To gpred init, give such an option as {flag}") from None
        raise


def read_records(file: str, options: Spec) -> tuple[pd.DataFrame, Spec]:
    """The table with a column for each trait, and the section of a config that reads it so."""
    section = {"file": file, **options}
    with _advising("phenotypes"):
        data = loading.read_phenotypes(section)
        if "widen" not in section and (widen := _long_layout(data)):
            section["widen"] = widen
            data = loading.read_phenotypes(section)
    return data, section


def _long_layout(data: pd.DataFrame) -> bool | Spec:
    """Under other headings, a long table shows by a column whose labels are the names of traits."""
    if long_columns(data.columns):
        return True
    values = [name for name in data if data[name].dtype.kind == "f" and (data[name] % 1).any()]
    if len(values) != 1 or hint(values[0]).kind == "trait":
        return False
    for name in data.select_dtypes(object):
        kinds = [hint(str(label)).kind for label in data[name].dropna().unique()[:200]]
        if 1 < len(kinds) < 2 * kinds.count("trait"):
            return {"trait": name, "value": values[0]}
    return False


def read_relationships(
    records: Spec, files: Spec, options: Mapping[str, Spec]
) -> list[tuple[Spec, pd.Index]]:
    """Each kernel's section and its IDs. Files of the same individuals are one set of genotypes."""
    found: list[tuple[Spec, pd.Index]] = []
    reading = options.get("genotypes", {})
    for file in files.get("genotypes") or ():
        with _advising("genotypes"):
            ids = loading.read_genotypes(file, reading, records).ids
        same = next((section for section, other in found if set(ids) == set(other)), None)
        if same is None:
            found.append(({"genotypes": [file], **reading}, ids))
        else:
            same["genotypes"].append(file)
    for section, _ in found:
        if len(section["genotypes"]) == 1:
            (section["genotypes"],) = section["genotypes"]
    if file := files.get("pedigree"):
        section = _pedigree_section(file, options.get("pedigree", {}))
        with _advising("pedigree"):
            ids = loading.read_pedigree(section).ids
        single_step = found.pop()[0] if len(found) == 1 else {}
        found.append((section | single_step, ids))
    if file := files.get("matrix"):
        section = {"matrix": file, **options.get("matrix", {})}
        with _advising("matrix"):
            found.append((section, loading.read_matrix(section).ids))
    return found


def _pedigree_section(file: str, options: Spec) -> Spec:
    reading = dict(options)
    columns = {key: reading.pop(key) for key in _PEDIGREE_COLUMNS if key in reading}
    section: Spec = {key: reading.pop(key) for key in ("unknown", "groups") if key in reading}
    section |= {"columns": columns} if columns else {}
    return {"pedigree": {"file": file, **reading} if reading else file, **section}


def own_pedigree(data: pd.DataFrame, records: Spec) -> list[tuple[Spec, pd.Index]]:
    """Records that give each animal's sire and dam are their own pedigree."""
    kinds = {hint(name).kind: name for name in reversed(data.columns) if hint(name).plain}
    animal = kinds.get("animal") or kinds.get("name")
    if not (animal and "sire" in kinds and "dam" in kinds) or "entry" in kinds or len(records) > 1:
        return []
    columns = {"id": animal, "sire": kinds["sire"], "dam": kinds["dam"]}
    section = {"pedigree": records["file"], "columns": columns}
    return [(section, loading.read_pedigree(section).ids)]


def match_kernels(
    data: pd.DataFrame, found: list[tuple[Spec, pd.Index]], stated: Sequence[str]
) -> tuple[dict[str, Spec], dict[str, Relationships]]:
    """The kernels' sections by name, and the kernel of each column of IDs."""
    if found and stated and len(stated) not in (len(found), 2 * (len(found) == 1)):
        raise InputError(
            f"Give --id once for each of the {len(found)} sets of individuals, in their order; or "
            "twice, for the two parents of crosses within one set."
        )
    if max(len(found), len(stated)) > 2:
        raise InputError(
            "gpred init writes models for lines, or for crosses of two parents. Give at most two "
            "sets of individuals, and add further terms to the config by hand."
        )
    for name in stated:
        column(data, name)
    sections, owners = dict[str, Spec](), dict[str, Relationships]()
    for at, (section, ids) in enumerate(found):
        source, file = next(iter(section.items()))
        if len(found) == 1:
            columns = list(stated) or id_columns(data, ids, str(file), 2)
            name = "markers" if source == "genotypes" else source
        else:
            rest = data.drop(columns=list(owners))
            columns = list(stated[at : at + 1]) or id_columns(rest, ids, str(file), 1)
            name = re.sub(r"\W", "_", columns[0], flags=re.ASCII) + "_kernel"
            name += str(at + 1) * (name in sections)
        sections[name] = section
        owners |= dict.fromkeys(columns, Relationships(name, ids))
    return sections, owners


def id_columns(data: pd.DataFrame, ids: pd.Index, file: str, most: int) -> list[str]:
    """The column that holds these IDs; or two, if they are the parents of crosses.

    Any column of whole numbers can match numbered IDs by chance, so there the heading counts too.
    """
    survey = Survey(data)
    counts = {name: int(own.isin(ids).sum()) for name, own in survey.labels.items()}
    found = sorted((n for n in counts if counts[n] > 1), key=counts.__getitem__, reverse=True)
    words = [name for name in survey.labels if name not in survey.numbers]
    kinds = {name: hint(name).kind for name in counts}
    credible = [n for n in found if n in words or kinds[n] in (*_OWN, "parent")]
    credible = [n for n in credible if kinds[n] not in ("sire", "dam", "check")] or credible
    if credible:
        return _entry_or_parents(survey, credible, most)
    near = ((name, near_matches(survey.labels[name][:20], ids[:200_000])) for name in words)
    advice = "".join(
        " In {!r}, {!r} may be {!r}.".format(name, *next(iter(own.items())))
        for name, own in near
        if own
    )
    found = [name for name in found if counts[name] > 0.5 * len(survey.labels[name])]
    if sires := [name for name in found if kinds[name] == "sire"]:
        return sires[:1]
    found = [name for name in found if not _is_counter(data[name])] or found
    clear = len(found) == 1 or (found and counts[found[0]] > 1.2 * counts[found[1]])
    if clear and not advice and kinds[found[0]] in ("", "treatment", "family"):
        return found[:1]
    problem = (
        f"could be the columns {listing(found)}" if found and not advice else "are in no column"
    )
    raise InputError(
        f"The IDs of {file}, such as {listing(ids, 3)}, {problem} of the phenotypes.{advice} Make "
        "the IDs the same in both files, and if need be name their column with --id."
    )


def _entry_or_parents(survey: Survey, matching: list[str], most: int) -> list[str]:
    """``matching`` has the best match first. A line's own column says what its parents are."""
    kinds = {name: hint(name).kind for name in matching}
    own = [name for name in matching if kinds[name] in _OWN[:2]]
    # A column id that merely counts the plots gives way to one that is headed as lines are.
    rivals = [n for n in matching if not (own and kinds[n] == "name" and n in survey.numbers)]
    best = next((n for n in rivals if n not in survey.numbers), rivals[0])
    for name in rivals:
        finer = survey.count(name) > survey.count(best) and survey.determines([name], best)
        if finer and kinds[best] == "parent" and kinds[name] != "parent":
            best = name
    mates = [
        name
        for name in rivals
        if not survey.determines([best], name, slack=0.02)
        and (name in survey.numbers) == (best in survey.numbers)
        and (best not in survey.numbers or "parent" in (kinds[name], kinds[best]))
        and survey.repeats(name)
    ]
    pair = [best, *mates[: most - 1]]
    return [name for name in survey.labels if name in pair]


def _is_counter(values: pd.Series) -> bool:
    return values.dtype.kind == "i" and values.iloc[0] in (0, 1) and (values.diff()[1:] == 1).all()
