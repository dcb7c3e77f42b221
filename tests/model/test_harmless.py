"""What a config's formula may hold."""

import numpy as np
import pandas as pd
import pytest

import gpred
from gpred.model.formula import FixedEffects, read_formulas
from gpred.model.harmless import check_harmless

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {name: RNG.uniform(1, 9, 60) for name in ("y", "x", "z", "yield", "plant height", "np", "open")}
).assign(site=np.resize(["north", "south", "O'Neil (b"], 60), year=np.repeat([2019, 2020], 30))
COLUMNS = list(DATA.columns)

SOUND = """1
    0 + site + C(year) + x
    (x + z + site)**2 - x:z
    site / x + z %in% site
    C(site, contr.sum) + C(year, contr.treatment(base=2020))
    C(site, Treatment("O'Neil (b")) + C(year, Sum)
    C(year, levels=range(2019, 2021))
    poly(x, 3) + bs(z, df=4) + cr(yield, df=3) + scale(plant height)
    bs(x, knots=np.linspace(3, 6, 2))
    np.log(x) + np.where(x > 3, 1, 0) + np.sin(2 * np.pi * z / 365) + np.maximum(x, z)
    I(abs(x - x.mean()) / len(x)) + I(round(z) / max(z)) + {x ** -0.5 * 10**6} + I(2**x)
    x.astype(float).clip(2, 5) + I(site.isin(['north']) | ~(x > 3)) + z.fillna(0)
    site.map({'north': 1, 'south': 2, "O'Neil (b": 4}) + C(site.str.upper()) + C(site.str[:2])
    I(x - x.groupby(site).transform('mean'))
    I(x * (site == 'north')) + I((site == 'south') * z)
    Q("plant height") + `yield` + np.log(np) + log(open)""".splitlines()


@pytest.mark.parametrize("right", SOUND, ids=range(len(SOUND)))
def test_what_a_study_needs_passes_and_can_be_evaluated(right):
    check_harmless(right, COLUMNS)
    check_harmless(formula := f"log(y) ~ {right}", COLUMNS)
    text = read_formulas(formula, DATA)["log(y)"][1]
    assert FixedEffects(text, DATA).design(np.arange(60)).X.shape[0] == 60


REFUSED = {
    "import": ("I(__import__('os').mkdir('made'))", "__import__"),
    "left": ("I(y + print(1)) ~ x", "print"),
    "braces": ("{print(x)}", "print"),
    "column named like a built-in": ("open('made', 'w') + open", "open"),
    "wide letters": ("I(ｅｖａｌ('1'))", "eval"),
    "f-string": ("I(x + len(f'{x}'))", "f'"),
    "lambda": ("x.map(lambda v: v)", "lambda"),
    "comprehension": ("I([v for v in x])", "for v in"),
    "walrus": ("I((v := x))", ":="),
    "dunder": ("I(x.__class__)", "__class__"),
    "private": ("I(x._mgr)", "_mgr"),
    "apply": ("x.apply('to_csv')", "apply"),
    "agg": ("x.agg('to_csv')", "agg"),
    "transform": ("x.transform('to_csv')", "to_csv"),
    "method passed on": ("site.map(x.transform)", "transform"),
    "pipe": ("x.pipe(np.log)", "pipe"),
    "format": ("I('{0.real}'.format(x))", "format"),
    "to_csv": ("x.to_csv('made')", "to_csv"),
    "tofile": ("x.values.tofile('made')", "tofile"),
    "load": ("np.load('made')", "np.load"),
    "save": ("np.save('made', np)", "np.save"),
    "ctypeslib": ("np.ctypeslib.load_library('a', '.')", "np.ctypeslib"),
    "ufunc method": ("np.add.outer(x, x)", "outer"),
    "out": ("np.log(x, out=z)", "out="),
    "positional out": ("np.log(x, z)", "1 argument"),
    "unpacking": ("np.log(x, **{'out': z})", "argument"),
    "context": ("scale(x, _context=1)", "_context"),
    "computed Q": ("Q('x' + 'z')", "Q is not"),
    "computed function": ("I([abs][0](x))", "abs"),
    "tower": ("I(x + 9**9**9)", "too large"),
    "pow": ("I(x + pow(9, 10**9))", "too large"),
    "counted tower": ("I(9**len(x)**9)", "too large"),
    "shift": ("I(x + (1 << 10**12))", "too large"),
    "long text": ("I(site == 'a' * 10**12)", "too large"),
    "long list": ("x.isin([0] * 10**12)", "too large"),
    "wide type": ("site.astype('U1000000000')", "astype"),
    "degree": ("poly(x, 10**9)", "at most 1,000"),
    "df": ("bs(x, df=len(x)**5)", "at most 1,000"),
    "fine range": ("x.isin(np.arange(0, 1, 1e-12))", "at most 1,000"),
    "digits": ("I(x + round(5, -10**9))", "at most 1,000"),
    "unpaired": ("y ~ [x)", "misplaced"),
    "expansion": ("(x + z + site)**50", "10,000 terms"),
    "order": (":".join(f"v{at}" for at in range(30)), "over 8"),
    "brackets": ("(" * 5000 + "x" + ")" * 5000, "nested"),
    "long term": ("I(" + "x+" * 20000 + "x)", "too long"),
    "long formula": ("x+" * 60000 + "x", "characters"),
}


@pytest.mark.parametrize(("formula", "words"), REFUSED.values(), ids=REFUSED)
def test_the_rest_is_refused_by_name(formula, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(gpred.ModelError) as caught:
        check_harmless(formula, COLUMNS)
    assert words in str(caught.value).removeprefix(f"In the formula {formula!r}")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "right"),
    [
        ("print('ran')", "`print('ran')`"),
        ("print('ran')", "log(print('ran'))"),
        ("z`+print(1)+`z", 'Q("z`+print(1)+`z")'),
        ("unused", """scale(x + (site == '") or print(1) or ("'))"""),
    ],
    ids=["backticks", "bare", "backticks in Q", "quotes in a transform"],
)
def test_code_in_a_name_or_in_text_is_never_run(name, right, capsys):
    data = DATA.assign(**{name: DATA["z"]})
    check_harmless(right, list(data.columns))
    assert len(gpred.fit(f"y ~ {right}", data).fixed) == 2
    assert capsys.readouterr().out == ""


def test_the_columns_decide_what_is_text_and_what_is_code():
    formula = "I(a == 'b + print(1) + c')"
    check_harmless(formula, ["a"])
    with pytest.raises(gpred.ModelError, match="print is not allowed"):
        check_harmless(formula, ["a == 'b", "c'"])


def test_the_library_is_not_restricted():
    fit = gpred.fit("y ~ x.apply(lambda v: v * v)", DATA)
    np.testing.assert_allclose(fit.matrices.X()[:, 1], DATA["x"] ** 2)
