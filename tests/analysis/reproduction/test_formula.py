import subprocess
import sys

import numpy as np
import pytest
from support.user_models import host_vector, sketch, superinfection

import pendula
from pendula.model.expressions import evaluate
from pendula.model.parsing import parse


@pytest.mark.parametrize("model", [*pendula.builtin_models(), host_vector(), superinfection()])
def test_the_formula_gives_r0_at_other_values_too(model):
    model, random = pendula.load_model(model), np.random.default_rng(0)
    other = {name: value * random.uniform(0.5, 1) for name, value in model.defaults.items()}
    formula = parse(pendula.analyze(model).formula)
    assert evaluate(formula, other | {"Sh": 1000}) == pytest.approx(pendula.analyze(model, parameters=other).r0)


def test_it_reads_as_in_a_textbook():
    assert pendula.analyze("seir").formula == "beta/gamma"
    assert pendula.analyze(sketch("S I", "S>I: b * I; I>S: g", b=1, g=2), 50).formula == "N*b/g"


def test_a_tangled_model_gets_its_number_and_no_formula():
    names = [f"I{k}" for k in range(12)]
    rates = {f"r{a}{b}": 0.1 for a in names for b in names if a != b}
    flows = [f"{a}>{b}: r{a}{b}" for a in names for b in names if a != b] + [f"{a}>S: 0.5" for a in names]
    model = sketch(f"S {' '.join(names)}", ";".join([f"S>I0: contact({'+'.join(names)})", *flows]), **rates)
    result = pendula.analyze(model)
    assert (result.r0, result.formula) == (pytest.approx(2), None)


def test_the_number_alone_needs_neither_sympy_nor_numba():
    code = "import sys, pendula; pendula.analyze('seir').r0; print({'sympy', 'numba'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
