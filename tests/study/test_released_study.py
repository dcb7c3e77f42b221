"""What version 0.1.0 released of a study: its keys, defaults, flags, files and columns.

These lists may grow, and nothing may leave them.
"""

import json
from pathlib import Path

import pytest
import typer
import yaml

from gpred.cli.commands import app
from gpred.study.config import prepare
from gpred.study.home import EXAMPLE, HOME
from gpred.study.jobs import Plan
from tests.pipeline import run_steps

KEYS = {
    "": "title output seed example_data phenotypes traits lower_is_better qc kernels models "
    "cross_validation predictions simulations",
    "phenotypes": "file sheet missing separator decimal encoding",
    "qc": "min_individual_call_rate max_individual_heterozygosity min_marker_call_rate "
    "max_marker_heterozygosity min_maf max_r2 ld_window duplicate_concordance "
    "drop_duplicates",
    "kernels.*": "genotypes matrix pedigree type qc coding ploidy missing markers_in field format"
    " sheet encoding min_maf max_missing frequencies weights shrink impute "
    "write_imputed dominance interaction bandwidth parts columns unknown inbreeding "
    "scale bend blend blend_with export",
    "kernels.*.qc": "min_individual_call_rate max_individual_heterozygosity min_marker_call_rate "
    "max_marker_heterozygosity min_maf max_r2 ld_window duplicate_concordance "
    "drop_duplicates",
    "kernels.*.columns": "id sire dam birth_year",
    "models.*": "fixed random traits joint method engine reml weights fix index candidates pev "
    "marker_effects residual control solver sampler",
    "models.*.random.*": "factor kernel combine by covariance slopes intercept traits genetic",
    "models.*.residual": "by unit covariance known",
    "models.*.control": "start tolerance max_iterations constrain taper grid accelerate subspace "
    "pev",
    "models.*.solver": "tolerance rule max_rounds start",
    "models.*.sampler": "scheme draws burn_in thin chains seed checkpoint_seconds priors",
    "models.*.sampler.priors.*": "df scale",
    "cross_validation.*": "type folds repeats column unit refit keep_traits new_only models "
    "batches",
    "predictions.*": "model genotypes reading candidates max_missing pev",
    "predictions.*.reading": "coding ploidy missing markers_in field format sheet encoding",
    "simulations.*": "replicates batch_size estimators scenarios",
    "simulations.*.scenarios.*": "type grid records levels variances imbalance genotypes "
    "individuals markers inbred heritability qtl parents crosses "
    "plots",
}
CHOICES = {
    "phenotypes.decimal": ". ,",
    "kernels.*.type": "additive dominance epistatic gaussian markers",
    "kernels.*.coding": "dosage centred binary letters",
    "kernels.*.markers_in": "rows columns",
    "kernels.*.field": "GT DS",
    "kernels.*.format": "table vcf bed blupf90 gpred",
    "kernels.*.impute": "mean em",
    "kernels.*.dominance": "su vitezica",
    "kernels.*.interaction": "aa ad dd",
    "kernels.*.inbreeding": "exact iterative",
    "kernels.*.export": "square triples gcta",
    "models.*.random.*.combine": "product sum unordered reciprocal correlated",
    "models.*.random.*.covariance": "unstructured diagonal",
    "models.*.method": "auto emma nr ai em mcem gibbs",
    "models.*.engine": "auto spectral dense woodbury sparse iterative",
    "models.*.residual.covariance": "unstructured diagonal",
    "models.*.control.pev": "auto exact sampled",
    "models.*.solver.rule": "residual change",
    "models.*.sampler.scheme": "blocked single-pass",
    "cross_validation.*.type": "kfold given loo group forward T2 T1 T0 CV1 CV2 CV0",
    "simulations.*.scenarios.*.type": "twoway genomic hybrids",
}
ESTIMATORS = "partition1 partition1_modified partition2 partition2_modified reml ml emma emma_ml "
ESTIMATORS += "nr nr_ml ai ai_ml em em_ml gibbs lmer lmer_ml"
STUDY = Path("study.yaml")
FLAGS = {
    "init": {"config": STUDY, "--force": False}
    | dict.fromkeys(["--phenotypes", "--genotypes", "--pedigree", "--matrix", "--trait", "--id"]),
    "check": {"config": STUDY},
    "run": {"config": STUDY, "--cores": None, "--slurm": False},
    "kernel": {"--min-maf": 0.0, "--max-missing": 1.0, "--shrink": False, "--no-shrink": False}
    | dict.fromkeys(["genotypes", "--output", "-o"]),
    "predict": {"--max-missing": 0.1, "--pev": True, "--no-pev": True}
    | dict.fromkeys(["fit", "genotypes", "--output", "-o", "--candidates", "--marker-effects"])
    | dict.fromkeys(["--coding", "--missing", "--markers-in"]),
}
OUTPUTS = {
    "cv/five/main/y/metrics.tsv": "repeat fold n r accuracy rmse slope bias rank_r top_overlap "
    "heritability unseen_fixed n_train converged boundary variances",
    "cv/five/main/y/predictions.tsv": "repeat fold id observed predicted gebv adjusted",
    "cv/five/main/y/summary.json": "scheme metrics warnings",
    "fits/main/y/blup.tsv": "term level blup pev reliability",
    "fits/main/y/dropped.tsv": "row trait column value reason suggestion",
    "fits/main/y/fit.gpred": "",
    "fits/main/y/fixed.tsv": "term estimate se",
    "fits/main/y/gebv.tsv": "id gebv pev reliability records",
    "fits/main/y/heritability.tsv": "trait estimate se",
    "fits/main/y/summary.json": "model traits loglik converged method engine reason reml "
    "iterations aic bic genetic_terms details records dropped_records"
    " heritability heritability_se variance_shares versions warnings",
    "fits/main/y/trace.tsv": "iteration loglik id residual",
    "fits/main/y/varcomp.tsv": "term estimate se boundary",
    "fits/main/y/wald.tsv": "term df chisq p",
    "kernels/A/components.tsv": "id PC1 PC2 PC3 PC4 PC5 PC6 PC7 PC8 PC9 PC10",
    "kernels/A/kernel.gpred": "",
    "kernels/A/summary.json": "type markers dropped shrinkage explained levels sparse warnings",
    "qc/A/duplicates.tsv": "first second concordance markers",
    "qc/A/genotypes.gpred": "",
    "qc/A/individuals.tsv": "id call_rate heterozygosity kept",
    "qc/A/markers.tsv": "marker call_rate maf heterozygosity kept",
    "qc/A/removed.tsv": "kind name reason value",
    "qc/A/summary.json": "description individuals markers counts duplicates warnings",
    "report.html": "",
}
EXAMPLE_OUTPUTS = {
    "cv/new_crosses/comparison.tsv": "trait metric model other difference se lower upper p folds "
    "flagged",
    "fits/gca_sca/yield/crosses.tsv": "female male gca_female gca_male sca gebv pev reliability "
    "records tested",
    "predictions/new_lines/yield/gebv.tsv": "female male gca_female gca_male sca gebv pev "
    "reliability records tested",
    "predictions/new_lines/yield/marker_effects.tsv": "term marker counted other frequency effect",
    "simulations/two_way/estimates.tsv": "scenario replicate estimator term truth estimate lower "
    "upper boundary failed loglik accuracy seconds message",
    "simulations/two_way/summary.tsv": "scenario estimator term truth replicates mean bias "
    "bias_se variance variance_se mse mse_se negative boundary"
    " failed coverage coverage_se accuracy accuracy_se seconds"
    " lmer_difference lmer_difference_se "
    "lmer_largest_difference lmer_least_loglik_gain",
    "fits/both_traits/yield+moisture/covariance.tsv": "term first second covariance covariance_se"
    " correlation correlation_se",
    "fits/both_traits/yield+moisture/index.tsv": "female male index pev reliability records",
    "fits/both_traits/yield+moisture/gebv.tsv": "female male trait gebv pev reliability records",
    "fits/both_traits/yield+moisture/pev_blocks.tsv": "term level first second pev",
}
SCHEMA = yaml.safe_load((HOME / "workflow/schemas/config.schema.yaml").read_text())


def forms(rule):
    """A rule of the schema, and all that it refers to or offers instead."""
    yield rule
    if "$ref" in rule:
        target = SCHEMA
        for step in rule["$ref"].split("/")[1:]:
            target = target[step]
        yield from forms(target)
    for inner in [*rule.get("oneOf", []), *([rule["items"]] if "items" in rule else [])]:
        yield from forms(inner)


def at(path, *words):
    """What the schema lists under these words for a key such as models.*.method."""
    rules = list(forms(SCHEMA))
    for key in filter(None, path.split(".")):
        inner = [
            rule.get("additionalProperties") if key == "*" else rule.get("properties", {}).get(key)
            for rule in rules
        ]
        rules = [form for rule in inner if rule for form in forms(rule)]
    return {each for rule in rules for word in words for each in rule.get(word, ())}


def test_keys_and_choices():
    for path, keys in KEYS.items():
        assert set(keys.split()) <= at(path, "properties"), path
    for path, choices in CHOICES.items():
        assert set(choices.split()) <= at(path, "enum", "examples"), path
    assert Plan(prepare({"simulations": {"s": {"estimators": ESTIMATORS.split()}}})).of("lmer")


def test_defaults(whole_config):
    plan = Plan(prepare(whole_config | {"cross_validation": {"c": {}}, "simulations": {"s": {}}}))
    rules = ("quality_control", "kernel", "fit", "cross_validate", "replicate_batch")
    qc, kernel, fit, folds, batch = (plan.of(rule)[0].spec for rule in rules)
    # Whatever is not stated is left to the library, whose defaults are pinned with its names.
    assert qc["qc"] == qc["reading"] == kernel["options"] == {}
    assert (fit["target"], fit["seed"]) == ("results/fits/main/y/summary.json", 1)
    assert fit["model"] == whole_config["models"]["main"] | {"traits": ["y"], "fixed": {"y": "1"}}
    assert folds["scheme"] == {"unit": ["id"], "keep_traits": False}
    assert (batch["label"], batch["scenario"]) == ("twoway", {})
    assert (batch["replicates"], batch["estimators"]) == ([1, 101], ["reml"])
    batches = Plan(prepare({"simulations": {"s": {"replicates": 251}}})).of("replicate_batch")
    assert [job.spec["replicates"] for job in batches] == [[1, 251], [251, 252]]


def test_flags():
    commands = typer.main.get_command(app).commands
    for name, flags in FLAGS.items():
        own = commands[name].params
        found = {flag: each.default for each in own for flag in each.opts + each.secondary_opts}
        assert flags.items() <= found.items(), name


def assert_has(results, outputs):
    for name, columns in outputs.items():
        file = results / name
        assert file.is_file(), name
        if columns:
            text, wanted = file.read_text(), columns.split()
            found = json.loads(text) if file.suffix == ".json" else text.split("\n")[0].split()
            assert [column for column in found if column in wanted] == wanted, name


def test_files_and_columns(finished):
    assert_has(finished[0] / "results", OUTPUTS)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gpred.GpredWarning")
def test_files_and_columns_of_crosses_traits_and_simulations(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config = yaml.safe_load(EXAMPLE.read_text()) | {"traits": ["yield"]}
    config["models"]["both_traits"]["traits"] = ["yield", "moisture"]
    config["cross_validation"] = {"new_crosses": {"folds": 2, "models": ["gca", "gca_sca"]}}
    config["simulations"]["two_way"]["replicates"] = 2
    run_steps(config, without="report")
    assert_has(tmp_path / "results", EXAMPLE_OUTPUTS)
