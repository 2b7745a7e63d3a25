"""What each piece gains that leans on a private name or is vectorised by hand. One that gains under a quarter goes.

A fresh process puts the plain way in the piece's place, and times the work that the piece is for, on one core.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache, partial
from types import SimpleNamespace

import numpy as np
import xarray as xr
from numba import extending

import pendula
from benchmarks.timing import against, on_one_core, print_table, seconds
from benchmarks.workload import gravity_network
from pendula.engines.kernels import jit, linking


def _once(**setting: object) -> float:
    start = time.process_time()
    pendula.simulate("seir", 1000, days=10, **setting)
    return time.process_time() - start


def _warm(**setting: object) -> float:
    return seconds(partial(pendula.simulate, "seir", days=365, **setting), 20)


def _in_16_ages() -> float:
    ages = pendula.AgeGroups({f"group {k}": 1 for k in range(16)}, contacts=np.ones((16, 16)))
    return _warm(population=1e6, ages=ages, engine=pendula.Ode(solver="rk4", step=0.1))


WORKS: dict[str, Callable[[], float]] = {
    "Compiling the ODE": _once,
    "Compiling the stochastic engine": partial(_once, engine="stochastic"),
    "The first run of a later process": _once,
    "One region for a year": partial(_warm, population=1e6),
    "16 age groups, in steps of 0.1": _in_16_ages,
    "400 regions": lambda: _warm(commuting=gravity_network(400)),
    "10,000 regions of 30 links": lambda: _warm(commuting=gravity_network(10_000, 30)),
    "1,000 runs of one town": partial(_warm, population=1e5, engine="stochastic", runs=1000),
}


def numbas_cache() -> None:
    """It cannot hold generated code, and so compiles the model each time."""
    made = jit._Kernel.__init__

    def cached(kernel: jit._Kernel, *arguments: object) -> None:
        made(kernel, *arguments)
        kernel.whole.enable_caching()

    jit._Kernel.__init__, jit._Cache.save_overload = cached, lambda *_: None


def numbas_linking() -> None:
    linking.PART.clear()
    linking.WHOLE.clear()


def counted_references() -> None:
    made = jit._Kernel.__init__
    jit._Kernel.__init__ = lambda kernel, function, options: made(kernel, function, options | {"_nrt": True})


def numbas_arrays() -> None:
    from pendula.engines.kernels import spans

    counted_references()  # or no kernel could return an array

    @jit.inlined
    def shaped(given, first, shape):
        size = 1
        for length in shape:
            size *= length
        return given.reshape(-1)[first : first + size].reshape(shape)

    spans.spans, spans.flat = jit.inlined(lambda given: given), jit.inlined(lambda given: given.reshape(-1))
    spans.shaped = shaped


def overloaded_attributes() -> None:
    from pendula.engines.stochastic import records

    @extending.intrinsic(prefer_literal=True)
    def field(_, record, name):
        def emit(context, builder, signature, values):
            return records._get(context, builder, record, values[0], name.literal_value)

        return record.members[name.literal_value][1](record, name), emit

    @cache
    def overload(name: str) -> None:
        extending.overload_attribute(records._RecordType, name)(lambda record: lambda record: field(record, name))

    stored, records._Fields.generic_resolve = records.Record.__setattr__, lambda *_: None
    records.Record.__setattr__ = lambda record, name, value: overload(name) or stored(record, name, value)


def checked_datasets() -> None:
    from pendula.engines import simulating

    def checked(variables, coordinates, sizes, attrs, indexes):
        labels = {name: variables.pop(name) for name in coordinates}
        return xr.Dataset(variables, xr.Coordinates(labels, indexes), attrs)

    simulating.xr = SimpleNamespace(**vars(xr) | {"Dataset": SimpleNamespace(_construct_direct=checked)})


def blas_product() -> None:
    from pendula.engines.kernels import products

    products.folded_operator = lambda half, factors, precise: products.operator_of(half @ half.T * factors, precise)


def sparse_product() -> None:
    from pendula.engines.kernels import products

    products.tiled = lambda matrix: None


def one_loop_for_ages() -> None:
    from pendula.engines.kernels import mixing

    mixing._FEW_REGIONS = 0


def counts_one_by_one() -> None:
    from pendula.engines.stochastic import sampling

    @jit.compiled
    def draw_counts(keys, position, trials, means, out, room):
        for i in range(len(out)):
            out[i] = count_at(uniform(keys[i], position), trials[i], means[i])

    count_at, uniform, sampling.draw_counts = sampling.count_at, sampling.uniform, draw_counts


PIECES = [
    ("The cache in `jit.py`", numbas_cache, "The first run of a later process"),
    ("`linking.py`", numbas_linking, "Compiling the ODE"),
    ("`linking.py`", numbas_linking, "Compiling the stochastic engine"),
    ("`spans.py`", numbas_arrays, "Compiling the ODE"),
    ("No counting of references", counted_references, "1,000 runs of one town"),
    ("The typing of fields in `records.py`", overloaded_attributes, "Compiling the stochastic engine"),
    ("xarray's `_construct_direct`", checked_datasets, "One region for a year"),
    ("The symmetric product", blas_product, "400 regions"),
    ("`tiles.py`", sparse_product, "10,000 regions of 30 links"),
    ("The loop for few regions in `mixing.py`", one_loop_for_ages, "16 age groups, in steps of 0.1"),
    ("Single precision in `sampling.py`", counts_one_by_one, "1,000 runs of one town"),
]


def _timed(work: str, *plain: str) -> float:
    with tempfile.TemporaryDirectory() as cache_folder:
        environment = os.environ | dict.fromkeys(("PENDULA_CACHE", "NUMBA_CACHE_DIR"), cache_folder)
        command = [sys.executable, "-m", "benchmarks.kernels", work, *plain]
        return [float(subprocess.check_output(command, env=environment)) for _ in range(1 + ("later" in work))][-1]


def _row(piece: str, plain: Callable[[], None], work: str) -> list[object]:
    ours, theirs = _timed(work), _timed(work, plain.__name__)
    return [piece, work, ours, theirs, against(theirs / ours, 1.25)]


def main() -> None:
    print_table(["Piece", "Work", "CPU seconds", "Without it", "Gain"], (_row(*each) for each in PIECES))


if __name__ == "__main__" and len(sys.argv) == 1:
    main()
elif __name__ == "__main__":
    for name in sys.argv[2:]:
        globals()[name]()
    with on_one_core():
        print(WORKS[sys.argv[1]]())
