import numpy as np
import pandas as pd
import pytest

import gpred
from gpred.io.table import table_columns

pytestmark = pytest.mark.filterwarnings("error")

WIDE = pd.DataFrame(
    {
        "plot": [1, 2, 3, 4],
        "line": ["007", "B", "007", "B"],
        "location": ["Ayr", "Ayr", "Ely", "Ely"],
        "height": [81.5, 90, np.nan, 77],
        "colour": ["red", "white", "red", "white"],
        "oil": [40, 41, 42, 43],
    }
)
PLOT = ["plot", "line", "location"]
LONG = WIDE.melt(PLOT, var_name="trait").dropna().reset_index(drop=True)
TIMES = [f"2024-06-{day + 10} 09:00:00" for day in range(len(LONG))]
FIELD_BOOK = pd.concat(
    [LONG, pd.DataFrame({"timestamp": TIMES, "person": "Al", "location": TIMES, "number": 1})],
    axis=1,
)
BRAPI = LONG.rename(columns={"trait": "observationVariableName"}).assign(
    observationDbId=range(len(LONG)),
    observationVariableDbId="CO:" + LONG["trait"],
    observationTimeStamp=TIMES,
    collector=["Al", "Bo"] * 5 + ["Cy"],
)


def same(table):
    table = table.sort_values("plot", ignore_index=True)
    pd.testing.assert_frame_equal(table, WIDE, check_dtype=False)
    assert table["oil"].dtype.kind in "if"


@pytest.mark.parametrize("export", [FIELD_BOOK, BRAPI], ids=["field-book", "brapi"])
def test_exports_are_widened_unasked(tmp_path, export):
    export.to_csv(path := tmp_path / "t.csv", index=False)
    same(gpred.read_table(path))
    assert table_columns(path) == list(WIDE)
    assert len(gpred.read_table(path, widen=False)) == len(LONG)


def test_another_long_table_is_widened_when_asked(tmp_path):
    LONG.to_csv(path := tmp_path / "t.csv", index=False)
    assert list(gpred.read_table(path)) == list(LONG)
    same(gpred.read_table(path, widen=True, text="line", numeric="oil"))
    LONG.rename(columns={"trait": "what", "value": "x"}).to_csv(path, index=False)
    same(gpred.read_table(path, widen={"trait": "what", "value": "x"}))
    with pytest.raises(gpred.InputError, match="Head those two"):
        gpred.read_table(path, widen=True)
    with pytest.raises(gpred.ModelError, match="widen_table"):
        gpred.fit("oil ~ 1", LONG, random={"line": gpred.Random("line")})


def test_the_order_of_observations_does_not_matter():
    for seed in range(5):
        wide = gpred.widen_table(BRAPI.sample(frac=1, random_state=seed))
        same(wide[list(WIDE)])


def test_what_describes_an_observation_is_found_by_its_cells():
    units = LONG["trait"].map({"height": "cm", "colour": "", "oil": "%"})
    same(gpred.widen_table(LONG.assign(scale=units, n=range(len(LONG)), date=TIMES)))


def test_a_date_that_tells_harvests_apart_is_kept():
    both = pd.concat([LONG.assign(date="May"), LONG.assign(date="June")])
    assert gpred.widen_table(both)["date"].tolist() == ["May"] * 3 + ["May", *["June"] * 4]


def test_a_column_that_splits_every_plot_is_questioned():
    table = LONG.assign(scorer=np.arange(len(LONG)) // 2)
    with pytest.warns(gpred.GpredWarning, match="no two traits share a row"):
        gpred.widen_table(table)
    same(gpred.widen_table(table, unit="plot"))


def test_repeated_observations_are_kept_in_the_order_of_their_times():
    again = BRAPI.iloc[[0]].assign(value=60, observationTimeStamp="2024-05-01", observationDbId=99)
    with pytest.warns(gpred.GpredWarning, match="'height' was observed more than once"):
        wide = gpred.widen_table(pd.concat([BRAPI, again]))
    assert wide.query("plot == 1").set_index("repeat")["height"].to_dict() == {1: 60, 2: 81.5}


def test_a_value_without_a_trait_is_refused():
    with pytest.raises(gpred.InputError, match="row 3 has a value but no trait"):
        gpred.widen_table(LONG.assign(trait=LONG["trait"].mask(LONG.index == 2)))
