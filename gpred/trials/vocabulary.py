"""What a column's heading suggests that it is, in the languages that trial files come in."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

# The first kind with a word in the heading wins: studyYear is a year, and plot_weight a trait.
_KINDS = {
    "remark": "note notes comment comments remark remarks description synonym synonyms design "
    "date timestamp person collector operator source latitude longitude lat lon long "
    "altitude elevation program programme fold barcode uuid discarded filler fecha datum "
    "se sd stderr",
    "covariate": "age dim edad idade alter",
    "trait": "yield yld gy height ht weight wt moisture protein oil starch lodging score rating "
    "count days length width diameter dbh content percent pct index biomass maturity heading "
    "flowering anthesis silking severity incidence disease vigor vigour milk fat gain size "
    "stand tkw tgw brix rendimiento rendimento rendement rdt ertrag resa opbrengst plon altura "
    "hauteur hohe peso poids gewicht produtividade producao урожай урожайность высота 产量 株高",
    "check": "check checks chk control testigo testemunha temoin new",
    "herd": "herd hys hy htd flock cg contemporary rebano rebanho hato troupeau herde betrieb",
    "replicate": "rep reps repl replicate replicates replication repetition repeticion "
    "repeticao repet replica wiederholung wdh herhaling ripetizione powtorzenie повторность "
    "повторение 重复 反復",
    "block": "block blocks blk bl blo iblock iblk ibk subblock bloc bloque bloco blocco blok set "
    "bench tray блок 区组",
    "row": "row rows fila hilera linha ligne rang rangee reihe zeile rij riga ряд 行",
    "column": "col cols column columns columna coluna colonne colonna spalte kolom pass bed 列",
    "range": "range",
    "plot": "plot parcela parcelle parzelle unit record obs observation делянка 小区",
    "subsample": "plant subsample planta plante pflanze quadrat",
    "environment": "env envt environ environment ambiente environnement milieu umwelt среда 环境",
    "year": "year yr ano anio annee jahr jaar anno rok год 年份",
    "season": "season cycle ciclo saison safra temporada campana month сезон",
    "site": "site loc location locality place county region station farm localidad localidade "
    "local sitio lieu localite ort standort locatie localita место пункт 地点",
    "trial": "trial study experiment exp expt nursery occ ensayo ensaio experimento essai "
    "versuch proef prova опыт 试验",
    "sire": "sire father bull ram boar stallion padre pai pere vater",
    "dam": "dam mother madre mae mere mutter",
    "parent": "female male parent tester gca dent flint hembra macho femelle",
    "class": "sex gender parity lact lactation breed sexo sexe geschlecht raza raca rasse",
    "group": "pen cage tank litter batch group pond lote",
    "family": "family fam population pop familia famille familie generation",
    "animal": "animal cow calf lamb ewe sow pig fish bird eartag vaca tier kuh",
    "entry": "gen geno genotype genotypes line variety var cultivar cult cv entry clone accession "
    "germplasm hybrid strain gid individual tree taxa progeny genotipo genotyp linea linhagem "
    "lignee linie variedad variedade variete varieta sorte ras odmiana hibrido hybride clon klon "
    "entrada cultivo сорт генотип линия 品种 品系 基因型",
    "name": "id name pedigree cross designation sample nombre nome nom",
    "treatment": "treatment trt treat trat tratamiento tratamento traitement behandlung nitro "
    "nitrogen irrigation fertilizer fertiliser fungicide density management regime dose "
    "herbicide insecticide inoc inoculation inoculum tillage spacing fert manure diet",
}
_WORDS = {kind: frozenset(words.split()) for kind, words in _KINDS.items()}
# Words that add nothing to another, as in blockNumber or Field-Location.
_FILLERS = {"no", "nr", "n", "num", "number", "numero", "id", "db", "name", "code", "label", "desc"}
_FILLERS |= {"field", "sub", "incomplete", "within", "in", "of", "de", "del", "level", "birth"}
_FILLERS |= {"calving", "harvest", "test"}
_ONTOLOGY = re.compile(r"\b(CO_\d+|TO|COMP):\d+")


class Hint(NamedTuple):
    """A heading's kind, or "" if it has none. It is ``plain`` if no other word blurs it."""

    kind: str
    plain: bool


def _words(heading: str) -> list[str]:
    parts = unicodedata.normalize("NFD", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading))
    bare = re.sub(r"(?<=[A-Za-z])[\u0300-\u036f]+", "", parts)  # Latin letters lose accents.
    return re.findall(r"[^\W\d_]+", unicodedata.normalize("NFC", bare).casefold())


@lru_cache(maxsize=4096)
def hint(heading: str) -> Hint:
    if _ONTOLOGY.search(heading):
        return Hint("trait", True)
    words = _words(heading)
    if "".join(words) == "entrytype":
        return Hint("check", True)
    if "".join(words) in ("birthtype", "reartype", "rearingtype"):
        return Hint("class", True)
    if "seedlot" in words:  # Breedbase's counts and weights of what was sown.
        return Hint("remark", True)
    if re.fullmatch(r"[pP][\W_]?[12]", heading):
        return Hint("parent", False)
    words = [part for word in words for part in _unglued(word)]
    telling = set(words) - _FILLERS or set(words)
    kinds = [kind for kind, known in _WORDS.items() if telling & known]
    if not kinds:
        return Hint("", False)
    return Hint(kinds[0], all(any(word in known for known in _WORDS.values()) for word in telling))


def _unglued(word: str) -> list[str]:
    """plotid, REPNO and locyear are two words each."""
    if not any(word in known for known in _WORDS.values()):
        for ending in ("id", "no", "nr", "num", "number", "name", "code", "year"):
            start = word.removesuffix(ending)
            if len(start) > 2 and any(start in known for known in _WORDS.values()):
                return [start, ending]
    return [word]
