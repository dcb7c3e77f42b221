"""A whole model for a design: the terms of the field or the herd, round those of the entries."""

from gpred.trials.error_terms import add_errors
from gpred.trials.genetic_terms import Kernels, add_interactions, add_main_effects
from gpred.trials.proposal import Choice, Proposal
from gpred.trials.roles import Casting

_LEAST_CONTEMPORARIES = 5  # In a smaller group, a fixed effect takes most of what a record says.
_MOST_COMBINATIONS = 50_000  # Of sites, years and trials. So many take ten seconds to code.
_MOST_MEANS = 300  # Entries. Each pair of them gets a row of differences.
_LEAST_SPARE = 6  # Plots beyond those that the fixed effects use up.


def propose_model(casting: Casting, trait: str, kernels: Kernels) -> Proposal:
    model, design = Proposal(casting, trait), casting.design
    if casting.animals:
        _add_contemporaries(model)
    elif model.combinations(model.environment) <= _MOST_COMBINATIONS:
        model.add_fixed(model.environment, "a mean for each environment")
    else:
        finest = max(model.environment, key=model.survey.count)
        model.add_fixed([finest], f"a mean for each {finest}")
        why = "The rest of an environment's mean, whose fixed effects would be too many to code."
        model.add_independent("environments", model.environment, why)
    for name in design.factors:
        model.add_fixed([name], f"an effect for each level of {name}")
    for name in design.covariates:
        model.add_slope(name)
    add_main_effects(model, casting, kernels)
    if not casting.animals:
        add_interactions(model, casting, kernels)
    _add_blocks(model)
    for name in design.groups:
        model.add_independent(name, [name], f"What the records of one {name} share.")
    if not casting.animals:
        _add_split_plots(model)
        _add_lasting_plots(model, casting)
        add_errors(model)
    if _is_variety_trial(casting, kernels):
        why = "That of an entry's mean (Cullis's), and not of a single plot."
        model.keys["heritability"] = Choice("entry", why)
    return model


def propose_means(casting: Casting, main: Proposal, kernels: Kernels) -> Proposal | None:
    """The same model with the entries fixed, which is the everyday analysis of a variety trial."""
    if not _is_variety_trial(casting, kernels):
        return None
    survey, (entry,) = main.survey, main.design.entry
    # With few spare plots, fixed entries would leave nothing to tell the blocks from the error.
    spare = survey.repeats(entry) - survey.count(*main.environment, *main.design.replicate)
    if survey.count(entry) > _MOST_MEANS or spare < max(_LEAST_SPARE, survey.count(entry) / 2):
        return None
    if not survey.links([entry], main.environment):
        return None
    model = main.with_fixed_entries()
    del model.keys["heritability"]
    model.keys["means"] = Choice(entry, "Adjusted means, their differences, and F tests.")
    return model


def _is_variety_trial(casting: Casting, kernels: Kernels) -> bool:
    design = casting.design
    return design.is_laid_out() and len(design.entry) == 1 and not (kernels or casting.animals)


def _add_contemporaries(model: Proposal) -> None:
    survey, group = model.survey, model.environment
    if len(group) > 1:
        large = survey.n >= _LEAST_CONTEMPORARIES * survey.count(*group)
        if not large or model.combinations(group) > 2000:
            for name in group:
                model.add_fixed([name], f"an effect for each {name}")
            model.add_independent("contemporaries", group, "What a contemporary group shares.")
            return
    if survey.n >= 2 * survey.count(*group):
        model.add_fixed(group, "a mean for each contemporary group")
    else:
        model.add_independent("contemporaries", group, "What a contemporary group shares.")


def _add_blocks(model: Proposal) -> None:
    survey, design, where = model.survey, model.design, model.environment
    replicate, outer = [*where, *design.replicate], " within environments" if where else ""
    for name in design.replicate:
        # An incomplete replicate's fixed mean would take part of its entries' values.
        whole = survey.sizes(name).min() >= 0.5 * survey.count(*design.entry)
        if not where and whole and survey.known(name).all() and survey.count(name) <= 6:
            model.add_fixed([name], "a mean for each replicate")
        else:
            model.add_independent(name, replicate, f"Replicates{outer}.")
    for name in design.blocks:
        if design.replicate and not survey.determines(replicate, name):
            model.add_independent(name, [*replicate, name], "Blocks within replicates.")
        else:
            model.add_independent(name, [*where, name], f"Blocks{outer}.")


def _add_split_plots(model: Proposal) -> None:
    """No table says which factor had the whole plots, so each gets a term that may come to 0."""
    survey, design = model.survey, model.design
    replicate = [*model.environment, *design.replicate]
    for name in design.factors:
        if not survey.determines(design.entry, name):
            why = f"How an entry responds to {name}."
            model.add_independent(f"gx{name}", [*design.entry, name], why, genetic=False)
            if design.replicate:
                why = f"Whole plots, if {name} was applied to them."
                model.add_independent(f"{name}_plot", [*replicate, name], why)
    cells = [*replicate, *design.blocks, *design.entry]
    if (design.replicate or design.blocks) and survey.repeats(*cells) > 0.4 * survey.n:
        why = "What an entry's records in one block share, such as their plot."
        model.add_independent("plot", cells, why, genetic=False)


def _add_lasting_plots(model: Proposal, casting: Casting) -> None:
    """A perennial's plot keeps its entry from one harvest to the next, and its soil too."""
    survey, design = model.survey, model.design
    site = [name for kind, name in casting.lasting.items() if kind == "site"]
    numbers = [[name] for name, kind in casting.kinds.items() if kind == "plot"]
    for place in filter(None, (design.grid, *numbers)):
        plot = [*site, *design.replicate, *place]
        again = survey.count(*plot, *model.environment) - survey.count(*plot)
        if again > 0.4 * survey.n and survey.determines(plot, *design.entry):
            why = "What the harvests of one plot share."
            model.add_independent("plot", plot, why, genetic=False)
            return
