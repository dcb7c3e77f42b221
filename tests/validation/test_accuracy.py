"""A fold's GEBV and heritability are the fit's, and its accuracy is near the truth."""

import numpy as np
import pandas as pd
import pytest

import gpred
from gpred import Random
from tests import plain

HERD = gpred.simulate_pedigree(600, 2, 20, genetic=0.3, seed=2)
P, DAM = gpred.pedigree_kernel(HERD.pedigree), HERD.pedigree.dam[300:]
CALVES = HERD.records[300:].assign(dam=P.ids[DAM], fold=np.arange(300) % 3)
CALVES["y"] += np.random.default_rng(0).normal(size=600)[DAM]


@pytest.mark.parametrize("refit", [True, False])
def test_a_folds_gebv_and_heritability_are_those_of_the_fit_in_a_maternal_model(refit):
    terms, fix = {"a": Random(["id", "dam"], P, combine="correlated")}, [0.3, -0.1, 1.0, 0.7]
    result = gpred.cross_validate(
        "y ~ 1", CALVES, terms, {"column": "fold", "refit": refit}, fix=fix
    )
    tested = result.predictions.query("fold == 0").set_index("id")
    trained = gpred.fit("y ~ 1", CALVES.query("fold != 0"), terms, fix=fix)
    np.testing.assert_allclose(
        tested["gebv"], trained.gebv().set_index("id")["gebv"][tested.index], atol=1e-9
    )
    whole = gpred.fit("y ~ 1", CALVES, terms, fix=fix).heritability()["estimate"].item()
    np.testing.assert_allclose(result.metrics["heritability"], whole)
    assert result.metrics["adjusted_heritability"].between(whole, 0.3).all()


def test_within_a_family_only_the_variance_within_it_counts():
    family = np.arange(60) // 20
    K = gpred.as_kernel(0.5 * np.equal.outer(family, family) + 0.5 * np.eye(60))
    data = pd.DataFrame({"id": K.ids, "family": family, "y": np.sin(np.arange(60))})
    scheme = {"type": "group", "column": "family"}
    metrics = gpred.cross_validate(
        "y ~ 1", data, {"g": Random("id", K)}, scheme, fix=[1, 1]
    ).metrics
    np.testing.assert_allclose(
        metrics[["heritability", "adjusted_heritability"]], [[1 / 2, 1 / 3]] * 3
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gpred.GpredWarning")
def test_the_accuracy_does_not_run_high_at_a_low_heritability():
    genotypes = gpred.simulate_genotypes(200, 300, seed=1)
    terms, errors = {"id": Random("id", gpred.a_mat(genotypes))}, []
    for seed in range(25):
        data = gpred.simulate_trait(genotypes, 0.15, seed=seed)
        result = gpred.cross_validate("y ~ 1", data, terms, {"folds": 4})
        folds = result.predictions.assign(true=data["tbv"]).groupby("fold")
        truth = np.mean([f["gebv"].corr(f["true"]) if f["gebv"].any() else 0 for _, f in folds])
        errors.append(result.summary().loc["accuracy", "estimate"] - truth)
        whole = gpred.fit("y ~ 1", data, terms).heritability().iloc[0].to_numpy()
        np.testing.assert_allclose(result.metrics[["heritability", "heritability_se"]], [whole] * 4)
    assert abs(np.mean(errors)) < 2 * np.std(errors) / np.sqrt(len(errors))


def test_an_accuracy_is_said_to_be_untrustworthy_without_a_heritability():
    data, K = plain.trial()
    flat = data.assign(y=data["y"] - data.groupby("id")["y"].transform("mean"))
    with pytest.warns(gpred.GpredWarning, match="cannot be trusted"):
        summary = gpred.cross_validate(
            "y ~ 1", flat, {"id": Random("id", K)}, {"folds": 3}
        ).summary()
    assert summary.loc["accuracy", ["lower", "upper"]].tolist() == [-1, 1]


@pytest.mark.parametrize(
    ("scheme", "apart", "warned"),
    [
        ({"keep_traits": ["z"]}, False, True),
        ({"type": "CV2"}, False, True),
        ({}, False, False),
        ({"keep_traits": True}, True, False),
    ],
    ids=["kept", "CV2", "all hidden", "other plots"],
)
def test_a_kept_trait_of_the_same_plot_is_said_to_flatter(scheme, apart, warned, recwarn):
    data, K = plain.trial()
    if apart:
        data = data.assign(
            y=data["y"].mask(data.index % 2 == 0), z=data["z"].mask(data.index % 2 == 1)
        )
    gpred.cross_validate(
        "y + z ~ 1", data, {"id": Random("id", K)}, scheme | {"folds": 2}, fix=[1, 0, 1, 1, 0, 1]
    )
    assert any("flatters" in str(each.message) for each in recwarn) == warned
