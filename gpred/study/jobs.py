"""The jobs of a study. Each is told just what bears on it, so it reruns just when it must."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from gpred._version import __version__
from gpred.model.specs import as_names
from gpred.study import config as settings
from gpred.study import limits
from gpred.study.config import Config, files_in, plain_path
from gpred.study.files import sample
from gpred.study.naming import digest, folder_names, signature

_PART_WORK = 2e14  # Individuals² × markers for each part of a kernel: some minutes of a core.


@dataclass(frozen=True, eq=False)
class Job:
    rule: str
    wildcards: dict[str, str]
    spec: dict[str, Any]  # What its step is given. ``target`` is its main output.
    inputs: dict[str, list[str]]

    @property
    def target(self) -> str:
        return str(self.spec["target"])

    @property
    def folder(self) -> str:
        return os.path.dirname(self.target)

    @property
    def label(self) -> str:
        return " ".join([self.rule.replace("_", " "), *self.wildcards.values()])


class Plan:
    def __init__(self, config: Config) -> None:
        self.config, self.output = config, plain_path(config["output"])
        self.work = f"{self.output}/.gpred"
        self.jobs: list[Job] = []
        self._makers: dict[str, Job] = {}
        self._characters = 0
        self._signature = cache(signature)
        self._example()
        self._kernels: dict[str, str] = {}
        self._checked: dict[str, Job] = {}
        folders = folder_names(config["kernels"])
        for name in sorted(
            config["kernels"], key=lambda name: "blend_with" in config["kernels"][name]
        ):
            self._kernel(name, folders[name])
        self._models = folder_names(config["models"])
        fits = {
            name: [self._fit(name, *group) for group in self._traits(name)] for name in self._models
        }
        for name, folder in folder_names(config["cross_validation"]).items():
            self._cross_validation(name, folder)
        for name, folder in folder_names(config["predictions"]).items():
            self._predictions(name, folder, fits[config["predictions"][name]["model"]])
        for name, folder in folder_names(config["simulations"]).items():
            self._simulation(name, folder)
        results = [job.target for job in self.jobs if not job.target.startswith(self.work)]
        self._add("report", {}, f"{self.output}/report.html", {"config": config}, results=results)

    def of(self, rule: str) -> list[Job]:
        return [job for job in self.jobs if job.rule == rule]

    def _add(
        self,
        rule: str,
        wildcards: dict[str, str],
        target: str,
        spec: Config,
        also: Sequence[str] = (),
        **inputs: Any,
    ) -> Job:
        files = {name: list(as_names(value)) for name, value in inputs.items() if value}
        sources = [
            self._makers[file].spec["digest"] if file in self._makers else self._signature(file)
            for group in files.values()
            for file in group
        ]
        spec = {"step": rule, "target": target, **spec}
        self._characters += len(str(spec))
        limits.require_at_most(len(self.jobs) + 1, limits.JOBS, "jobs")
        limits.require_at_most(self._characters, limits.JOB_CHARACTERS, "characters in its jobs")
        spec["digest"] = digest([__version__, spec, sources])
        spec["stamp"] = f"{self.work}/stamps/{digest(target)}.json"
        self.jobs.append(job := Job(rule, wildcards, spec, files))
        self._makers |= dict.fromkeys([target, *also], job)
        return job

    def _example(self) -> None:
        if files := settings.example_files(self.config):
            self._add("example_data", {}, files[0], {"seed": self.config["seed"]}, also=files)

    def _quality_control(self, kernel: Config, name: str, folder: str) -> Job:
        """Kernels from the same genotypes, read and filtered alike, share one reading."""
        spec = {
            "genotypes": kernel["genotypes"],
            "reading": {key: kernel[key] for key in settings.READING if key in kernel},
            "qc": self.config.get("qc", {}) | kernel.get("qc", {}),
        }
        if "frequencies" in kernel:  # A marker that is fixed here may vary in the base population.
            spec["qc"] |= {"keep_monomorphic": True}
        if (key := digest(spec)) not in self._checked:
            spec |= {"name": name, "phenotypes": self.config.get("phenotypes")}
            target = f"{self.output}/qc/{folder}/genotypes.gpred"
            files = files_in({"genotypes": kernel["genotypes"]})
            self._checked[key] = self._add(
                "quality_control", {"kernel": folder}, target, spec, genotypes=files
            )
        return self._checked[key]

    def _kernel(self, name: str, folder: str) -> None:
        given = self.config["kernels"][name]
        options = {
            key: value for key, value in given.items() if key not in ("genotypes", "qc", "parts")
        }
        spec: Config = {
            "name": name,
            "options": options,
            "other": self._kernels.get(given.get("blend_with")),
        }
        files, parts = files_in(options), []
        if "genotypes" in given:
            spec["genotypes"] = self._quality_control(given, name, folder).target
            count = given.get("parts") or _default_parts(given)
            for part in range(count if count > 1 else 0):
                target = f"{self.work}/kernels/{folder}/{part}.gpred"
                own = spec | {"part": [part, count]}
                self._add(
                    "kernel_part",
                    {"kernel": folder, "part": str(part)},
                    target,
                    own,
                    genotypes=spec["genotypes"],
                    files=files,
                )
                parts.append(target)
        self._kernels[name] = target = f"{self.output}/kernels/{folder}/kernel.gpred"
        inputs = {
            "genotypes": spec.get("genotypes"),
            "files": files,
            "parts": parts,
            "other": spec["other"],
        }
        self._add("kernel", {"kernel": folder}, target, spec | {"parts": parts}, **inputs)

    def _traits(self, model: str) -> list[tuple[list[str], str]]:
        """The traits of each fit of a model, and its folder."""
        own = self.config["models"][model]
        if own.get("joint"):
            return [(own["traits"], "+".join(folder_names(own["traits"]).values())[:200])]
        return [([trait], folder) for trait, folder in folder_names(own["traits"]).items()]

    def _model(
        self, name: str, traits: list[str], without: Sequence[str] = ()
    ) -> tuple[Config, Config]:
        """What a job must know of a model, and the files that it reads."""
        model = {
            key: value for key, value in self.config["models"][name].items() if key not in without
        }
        model |= {
            "traits": traits,
            "fixed": {trait: settings.right_side(model, trait) for trait in traits},
        }
        model["random"] = {
            name: term
            | (
                {"traits": [t for t in traits if t in as_names(term["traits"])]}
                if "traits" in term
                else {}
            )
            for name, term in model["random"].items()
            if set(traits) & set(as_names(term.get("traits", traits)))
        }
        kernels = {kernel: self._kernels[kernel] for kernel in settings.kernels_used(model)}
        spec = {
            "name": name,
            "model": model,
            "kernels": kernels,
            "phenotypes": self.config["phenotypes"],
        }
        spec |= {"seed": self.config["seed"], "work": self.work}
        inputs = {
            "phenotypes": files_in(self.config["phenotypes"]),
            "kernels": list(kernels.values()),
        }
        return spec, inputs | {"files": files_in(model)}

    def _fit(self, name: str, traits: list[str], folder: str) -> Job:
        spec, inputs = self._model(name, traits)
        place = f"{self.output}/fits/{self._models[name]}/{folder}"
        wildcards = {"model": self._models[name], "trait": folder}
        return self._add(
            "fit", wildcards, f"{place}/summary.json", spec, [f"{place}/fit.gpred"], **inputs
        )

    def _cross_validation(self, name: str, folder: str) -> None:
        from gpred.validation.scheme import Scheme, default_unit

        given = self.config["cross_validation"][name]
        scheme = settings.scheme_fields(given)
        batches = given.get("batches") or self._default_batches(given)
        done = []
        if "unit" not in scheme:  # One for all models, or their folds would differ.
            models = [self.config["models"][model] for model in given["models"]]
            units = [
                default_unit(
                    settings.random_terms(m),
                    settings.right_side(m, m["traits"][0]),
                    Scheme(**scheme),
                )
                for m in models
            ]
            scheme["unit"] = sorted({column for unit in units for column in unit})
        for model in given["models"]:
            for traits, trait in self._traits(model):
                spec, inputs = self._model(
                    model, traits, ("index", "candidates", "pev", "marker_effects")
                )
                spec |= {
                    "scheme": scheme if len(traits) > 1 else scheme | {"keep_traits": False},
                    "scheme_name": name,
                }
                wildcards = {"scheme": folder, "model": self._models[model], "trait": trait}
                parts = []
                place = "/".join(wildcards.values())
                for part in range(batches if batches > 1 else 0):
                    files = [
                        f"{self.work}/cv/{place}/{part}.{end}"
                        for end in ("summary.json", "predictions.tsv", "metrics.tsv")
                    ]
                    own = spec | {"batch": [part, batches]}
                    self._add(
                        "fold_batch",
                        wildcards | {"part": str(part)},
                        files[0],
                        own,
                        files,
                        **inputs,
                    )
                    parts += files
                inputs, spec = (
                    ({"batches": parts}, spec | {"batches": parts[::3]})
                    if parts
                    else (inputs, spec)
                )
                done.append(
                    self._add(
                        "cross_validate",
                        wildcards,
                        f"{self.output}/cv/{place}/summary.json",
                        spec,
                        **inputs,
                    )
                )
        if len(given["models"]) > 1:
            results = [[job.spec["name"], job.spec["model"]["traits"], job.folder] for job in done]
            target = f"{self.output}/cv/{folder}/comparison.tsv"
            self._add(
                "compare_models",
                {"scheme": folder},
                target,
                {"results": results},
                results=[job.target for job in done],
            )

    def _default_batches(self, scheme: Config) -> int:
        """A job for each repeat, once there are records enough to make that worth a job's start."""
        file = plain_path(self.config["phenotypes"]["file"])
        large = file not in self._makers and sample(file).size > 300_000
        return scheme.get("repeats", 1) if large else 1

    def _predictions(self, name: str, folder: str, fits: list[Job]) -> None:
        prediction = self.config["predictions"][name]
        for fit in fits:
            trait, saved = fit.wildcards["trait"], f"{fit.folder}/fit.gpred"
            spec = {
                "name": name,
                "prediction": prediction,
                "fit": saved,
                "traits": fit.spec["model"]["traits"],
            }
            target = f"{self.output}/predictions/{folder}/{trait}/summary.json"
            self._add(
                "predict",
                {"name": folder, "trait": trait},
                target,
                spec,
                fit=saved,
                files=files_in(prediction),
            )

    def _simulation(self, name: str, folder: str) -> None:
        from gpred.simulation.lmer import SCRIPT
        from gpred.simulation.replicates import LMER, applies
        from gpred.simulation.scenarios import grid_points, read_scenario

        study, own, peers = self.config["simulations"][name], [], []
        points, size = grid_points(study["scenarios"]), study["batch_size"]
        for number, (label, point) in enumerate(points.items()):
            scenario = read_scenario(point)
            ours, theirs = (
                [e for e in study["estimators"] if applies(e, scenario) and (e in LMER) == side]
                for side in (False, True)
            )
            for part, first in enumerate(range(1, study["replicates"] + 1, size)):
                wildcards = {"name": folder, "scenario": str(number), "part": str(part)}
                stem = f"{self.work}/simulations/{folder}/{number}.{part}"
                spec = {"label": label, "scenario": point, "seed": self.config["seed"]}
                spec["replicates"] = [first, min(first + size, study["replicates"] + 1)]
                if ours:
                    batch = spec | {"estimators": ours}
                    own.append(
                        self._add(
                            "replicate_batch",
                            wildcards,
                            f"{stem}.gpred.tsv",
                            batch,
                            files=files_in(point),
                        ).target
                    )
                if theirs:
                    data = self._add("lmer_data", wildcards, f"{stem}.replicates.tsv", spec).target
                    call = spec | {
                        "script": str(SCRIPT),
                        "arguments": [scenario.lmer_terms, *theirs],
                    }
                    peers.append(
                        [
                            label,
                            self._add(
                                "lmer", wildcards, f"{stem}.lmer.tsv", call, replicates=data
                            ).target,
                        ]
                    )
        spec = {
            "name": name,
            "scenarios": points,
            "estimators": study["estimators"],
            "seed": self.config["seed"],
        }
        target = f"{self.output}/simulations/{folder}/summary.tsv"
        files = own + [file for _, file in peers]
        self._add(
            "simulation_summary",
            {"name": folder},
            target,
            spec | {"own": own, "lmer": peers},
            batches=files,
        )


def _default_parts(kernel: Config) -> int:
    """Only PLINK files show their size without being read."""
    files = files_in({"genotypes": kernel["genotypes"]})
    whole = (
        kernel.get("shrink")
        or kernel.get("impute") == "em"
        or kernel.get("type", "additive") not in ("additive", "dominance")
    )
    if whole or not files[0].endswith(".bed") or not all(map(os.path.isfile, files)):
        return 1
    with open(files[2], "rb") as family:
        individuals = sum(1 for _ in family)
    calls = 4 * sum(os.path.getsize(file) for file in files if file.endswith(".bed"))
    return min(int(individuals * calls / _PART_WORK) + 1, 32)
