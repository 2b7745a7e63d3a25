"""What a disease is: compartments, parameters, flows and rate expressions."""

from pendula.model.catalog import (
    DEFAULT_MODEL,
    ModelLike,
    builtin_models,
    builtin_text,
    lines_of,
    load_model,
    read_definition,
)
from pendula.model.definition import Model
from pendula.model.distributions import parse_duration, parse_prior, prior_at, scipy_form
from pendula.model.expressions import (
    COMPARISONS,
    JUMPS,
    MEAN,
    POPULATION,
    TIME,
    Call,
    Expression,
    Name,
    Number,
    as_text,
    call,
    contact_in,
    contacts_in,
    evaluate,
    is_contact,
    is_linear,
    names_in,
    substitute,
    total_of,
    translate,
    walk,
    with_contacts,
)
from pendula.model.former import with_former_cases, with_former_roles
from pendula.model.incidence import goes_on_without
from pendula.model.linting import lint, notes_on_cases, require_people, require_reported_flows
from pendula.model.model_file import check_format, line_of, model_from_dict, model_from_toml, model_to_dict
from pendula.model.names import base_of, indexed, indices_of, members_of, summands
from pendula.model.roles import DECLARE_INFECTED, Roles, reached
from pendula.model.stages import Equations, Transition, chains_in, equations_of, stage_count, stage_counts_between
from pendula.model.structure import Flow, Observation, Parameter
from pendula.model.validation import ModelError, at_key
