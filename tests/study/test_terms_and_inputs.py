"""Terms, residuals, schemes and file formats in a config give what they give in the library."""

import numpy as np
import pandas as pd
import pytest

import gpred
from gpred import Residual
from tests.pipeline import random_terms, run_steps

pytestmark = pytest.mark.filterwarnings("ignore::gpred.GpredWarning")


def result(name):
    return gpred.read_table(f"results/{name}.tsv")


def in_library(model, kernels):
    """A config's model as the arguments of a fit."""

    own = {key: value for key, value in model.items() if key not in ("joint", "traits")}
    own["formula"] = " + ".join(model.get("traits", ["y"])) + " ~ 1"
    own["random"] = random_terms(model["random"], kernels)
    if isinstance(residual := model.get("residual"), dict):
        own["residual"] = Residual(**residual | {"known": kernels.get(residual.get("known"))})
    return own | {"data": gpred.read_table("records.csv")}


@pytest.mark.slow
def test_terms_residuals_and_samplers(config):
    data = gpred.read_table("records.csv")
    gpred.write_table(data.assign(dam=np.tile(data["id"][:9], 6)), "records.csv")
    A = gpred.a_mat(gpred.read_genotypes("markers.csv"))
    blocks = list("0123")
    kernels = {"A": A, "R": gpred.blend(A, weight=0.9)}
    gpred.write_kernel(kernels["R"], "R.tsv", "triples")
    gpred.write_kernel(pd.DataFrame(0.5 + 0.5 * np.eye(4), blocks, blocks), "E.csv")
    kernels["E"] = gpred.read_kernel("E.csv")
    config["kernels"] |= {"R": {"matrix": "R.tsv"}, "E": {"matrix": "E.csv"}}
    one, pair = {"factor": "id", "kernel": "A"}, {"factor": ["id", "dam"], "kernel": "A"}
    joint, short = {"joint": True, "traits": ["y", "z"]}, {"draws": 20, "burn_in": 5}
    models = {
        "known": {"residual": {"known": "R", "unit": "id"}},
        "none": {"residual": False, "random": {"id": one, "rest": one | {"kernel": "R"}}},
        "maternal": {"random": {"id": pair | {"combine": "correlated"}}},
        "reciprocal": {"random": {c: pair | {"combine": c} for c in ("sum", "reciprocal")}},
        "gxe": {"random": {"id": one, "gxe": {"factor": ["id", "block"], "kernel": ["A", "E"]}}},
        "diagonal": joint | {"random": {"id": one | {"covariance": "diagonal"}}},
        "nr": joint | {"method": "nr", "engine": "dense"},
        "em": joint | {"method": "em", "engine": "sparse"},
        "solved": joint | {"engine": "iterative", "fix": [0.5, 0.2, 0.5, 0.5, 0.1, 0.5]},
        "gibbs": joint | {"method": "gibbs", "sampler": short},
        "mcem": joint | {"method": "mcem", "sampler": short},
        "single": {"method": "gibbs", "sampler": short | {"scheme": "single-pass", "thin": 2}},
        "sampled": {"control": {"pev": "sampled"}, "sampler": short},
        "plain": {"method": "em", "control": {"accelerate": False}},
    }
    models = {name: {"random": {"id": one}} | model for name, model in models.items()}
    run_steps(config | {"models": models})
    for name, model in models.items():
        fit = gpred.fit(**in_library(model, kernels))
        folder = f"fits/{name}/{'+'.join(fit.traits)}"
        for table, columns, wanted in [
            ("varcomp", ["estimate"], fit.varcomp),
            ("gebv", ["gebv", "pev"], fit.gebv()),
        ]:
            np.testing.assert_allclose(
                result(f"{folder}/{table}")[columns], wanted[columns], atol=1e-7, err_msg=name
            )


@pytest.mark.slow
def test_listed_crosses_and_the_schemes_of_a_hybrid_programme(config):
    rng = np.random.default_rng(2)
    A = gpred.a_mat(gpred.read_genotypes("markers.csv"))
    i, j = np.divmod(rng.choice(400, 180, replace=False), 20)
    effects = rng.standard_normal(40)
    data = pd.DataFrame({"female": A.ids[i], "male": A.ids[20 + j], "year": 2020 + i % 3})
    data["y"] = effects[i] + effects[20 + j] + rng.standard_normal(180)
    gpred.write_table(data, "records.csv")
    gpred.write_table(listed := data[["female", "male"]][:5], "listed.csv")
    model = {"random": {name: {"factor": name, "kernel": "A"} for name in listed}}
    model["random"]["sca"] = {"factor": list(listed), "kernel": ["A", "A"]}
    schemes = {kind: {"type": kind, "folds": 3} for kind in ("T2", "T1", "T0")}
    schemes |= {kind: {"type": kind, "column": "year"} for kind in ("group", "forward")}
    schemes["repeated"] = {"folds": 3, "repeats": 2}
    asked = model | {"candidates": "listed.csv", "marker_effects": True}
    run_steps(config | {"models": {"m": asked}, "cross_validation": schemes})
    arguments = in_library(model, {"A": A})
    fit, columns = gpred.fit(**arguments), ["gca_female", "gca_male", "sca", "gebv", "pev"]
    np.testing.assert_allclose(
        result("fits/m/y/crosses")[columns], fit.crosses(listed)[columns], atol=1e-7
    )
    np.testing.assert_allclose(
        result("fits/m/y/marker_effects").query("term == 'male'")["effect"],
        fit.marker_effects("male")["effect"],
        atol=1e-9,
    )
    for name, scheme in schemes.items():
        wanted = gpred.cross_validate(**arguments, scheme=scheme).predictions["predicted"]
        np.testing.assert_allclose(
            result(f"cv/{name}/m/y/predictions")["predicted"], wanted, atol=1e-7, err_msg=name
        )


@pytest.mark.slow
def test_genotype_formats_filters_and_imputation(config, tmp_path):
    whole = gpred.read_genotypes("markers.csv")
    calls = pd.DataFrame(np.array(whole), whole.ids, whole.markers.index)
    calls = calls.mask(np.random.default_rng(0).random(calls.shape) < 0.03)
    calls.to_csv("gaps.csv", index_label="id")
    calls.to_excel("gaps.xlsx", index_label="id")
    calls.T.to_csv("rows.tsv.gz", sep="\t", index_label="marker")
    calls.iloc[:, :70].to_csv("one.csv", index_label="id")
    calls.iloc[:, 70:].to_csv("two.csv", index_label="id")

    def spelled(*words):
        return calls.map(lambda call: words[3 if np.isnan(call) else int(call)])

    def by_marker(file, header, leading, cells):
        lines = [header + "\t".join(calls.index)]
        lines += [leading.format(m, at + 1) + "\t".join(cells[m]) for at, m in enumerate(calls)]
        (tmp_path / file).write_text("\n".join(lines) + "\n")

    header = "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\t"
    by_marker(
        "g.vcf", header, "1\t{1}\t{0}\tA\tG\t.\t.\t.\tGT\t", spelled("0/0", "0/1", "1/1", "./.")
    )
    header = "rs# alleles chrom pos strand assembly# center protLSID assayLSID panelLSID QCcode "
    leading = "{0}\tA/G\t1\t{1}\t+" + "\tNA" * 6 + "\t"
    by_marker("g.hmp.txt", header.replace(" ", "\t"), leading, spelled("AA", "AG", "GG", "NN"))
    digits = spelled(*"0125").agg("".join, axis=1)
    (tmp_path / "g.snp").write_text("".join(f"{name} {row}\n" for name, row in digits.items()))
    frequencies = pd.Series(0.4, calls.columns, name="frequency")
    gpred.write_table(frequencies.reset_index(), "frequencies.csv")

    gaps = gpred.read_genotypes("gaps.csv")
    files = ["gaps.xlsx", "rows.tsv.gz", ["one.csv", "two.csv"], "g.vcf", "g.hmp.txt", "g.snp"]
    kernels = [({"genotypes": file}, gpred.a_mat(gaps)) for file in files]
    qc = {"max_r2": 0.2, "min_marker_call_rate": 0.95, "min_individual_call_rate": 0.96}
    qc |= {"max_marker_heterozygosity": 0.55, "drop_duplicates": True}
    kernels += [
        ({"genotypes": "gaps.csv"} | options, wanted)
        for options, wanted in [
            ({"impute": "em"}, gpred.a_mat(gaps, impute="em")),
            ({"frequencies": "frequencies.csv"}, gpred.a_mat(gaps, frequencies=frequencies)),
            ({"bend": True}, gpred.bend(gpred.a_mat(gaps))),
            ({"qc": qc}, gpred.a_mat(gpred.quality_control(gaps, **qc).genotypes)),
        ]
    ]
    run_steps({"kernels": {f"k{at}": given for at, (given, _) in enumerate(kernels)}})
    for at, (given, wanted) in enumerate(kernels):
        made = gpred.read_kernel(f"results/kernels/k{at}/kernel.gpred")
        np.testing.assert_allclose(made, wanted, atol=1e-10, err_msg=str(given))


@pytest.mark.slow
def test_simulations_on_genotypes_and_hybrids(config, short_chains):
    scenarios = {
        "own": {"type": "genomic", "genotypes": "markers.csv", "grid": {"qtl": [10, 50]}},
        "hybrids": {"type": "hybrids", "parents": [6, 6], "crosses": 25, "markers": 50},
    }
    study = {"scenarios": scenarios, "estimators": ["emma", "nr_ml", "em", "gibbs"]}
    run_steps({"simulations": {"s": study | {"replicates": 2, "batch_size": 1}}})
    wanted = gpred.simulation_study(**study, replicates=2).estimates
    assert not wanted["estimate"].isna().any()
    # Such short chains fail, so the report was made of a summary with no figures for them.
    assert wanted.query("estimator == 'gibbs'")["failed"].all()
    np.testing.assert_allclose(result("simulations/s/estimates")["estimate"], wanted["estimate"])
