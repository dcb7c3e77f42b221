"""An option of the library is a key of the config, of its schema and of its reference."""

import inspect
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import jsonschema
import numpy as np
import pytest
import yaml
from pydantic import ValidationError

import gpred
from gpred.errors import check_choice
from gpred.simulation.scenarios import TYPES
from gpred.study.config import prepare
from gpred.study.home import EXAMPLE
from gpred.study.sections import crossing, inputs, models, study
from gpred.study.sections.base import Section, section
from workflow.schemas import generate


@dataclass
class Novel:
    """An option class.

    Parameters
    ----------
    form : str
        A closed choice.
    family
        A choice
        with a pattern.
    knots, marks, hook
        Numbers.
    """

    form: Literal["a", "b"] = "a"
    family: Literal["us"] | str = "us"
    knots: Sequence[float] | np.ndarray | None = None
    marks: Sequence[int] = field(default_factory=list)
    hook: np.ndarray | None = None

    def __post_init__(self):
        check_choice("family", self.family.rstrip("0123456789"), ["us", "fa"])


@section
class Derived(Section):
    """Its section."""

    source = Novel


def test_a_class_s_fields_become_keys_with_no_further_edit():
    stated = Derived.model_validate({"family": "fa2", "knots": ["1e-3", 2]})
    assert stated.given() == {"family": "fa2", "knots": [0.001, 2]} and stated.form == "a"
    for given, words in [({"family": "fb2"}, "Unknown family"), ({"form": "c"}, "not valid")]:
        with pytest.raises(ValidationError, match=words):
            Derived.model_validate(given)
    assert generate.table(generate.schema(Derived), {}).splitlines()[2:] == [
        "| `form` | A closed choice. | `a`, `b` | `a` |",
        "| `family` | A choice with a pattern. | `us` | `us` |",
        "| `knots` | Numbers. | a list |  |",
        "| `marks` | Numbers. | a list |  |",
    ]


def test_no_option_of_the_library_is_left_out_unawares():
    derived = [each for each in generate.SECTIONS.values() if each.source]
    for each in derived:
        assert {*inspect.signature(each.source).parameters} <= {*each.model_fields, *each.without}
    assert len(derived) >= 7
    keys = {key for kind in TYPES.values() for key in inspect.signature(kind).parameters}
    assert keys | {"type", "grid"} == study.Scenario.model_fields.keys()


@pytest.mark.parametrize(
    ("declared", "function"),
    [(inputs.Kernel, f) for f in ("a_mat", "e_mat", "gaussian_kernel", "single_step_kernel")]
    + [
        (inputs.Kernel, "pedigree_kernel"),
        (models.Model, "fit"),
        (crossing.Crossing, "mating_plan"),
    ],
    ids=lambda each: getattr(each, "__name__", each),
)
def test_a_default_that_the_reference_states_is_the_library_s(declared, function):
    theirs = inspect.signature(getattr(gpred, function)).parameters
    ours = {key: each for key, each in declared.model_fields.items() if key in theirs}
    ours = {k: each.default for k, each in ours.items() if not each.is_required()}
    stated = {key: default for key, default in ours.items() if default not in (None, {})}
    assert stated and stated == {key: theirs[key].default for key in stated}


def test_a_config_survives_its_way_to_the_report_and_fits_the_schema():
    given = yaml.safe_load(EXAMPLE.read_text())
    given["kernels"]["females"] |= {"missing": [-9, "?"], "qc": {"duplicate_concordance": None}}
    sent = json.dumps(prepare(given, thorough=False).given())
    assert '[-9, "?"]' in sent and '"duplicate_concordance": null' in sent
    assert json.dumps(prepare(json.loads(sent), thorough=False).given()) == sent
    for config in (given, json.loads(sent)):
        jsonschema.validate(config, generate.schema())
