"""Every benchmark that has a `target`."""

import importlib
import inspect
import pkgutil
from concurrent.futures import ProcessPoolExecutor

from asv_benchmarks import benchmarks
from asv_benchmarks.report.pages import PERFORMANCE, figure, replace_block, table

FIRST = ["denoising", "small_items", "solvers", "kernels", "recovery", "scale"]


def _with_targets(owner):
    return [name for name, value in vars(owner).items() if hasattr(value, "target")]


def _measure(suite, names):
    """As asv would."""
    shared = [suite.setup_cache()] if hasattr(suite, "setup_cache") else []
    for name in names:
        benchmark, value = getattr(suite, name), None
        try:
            if hasattr(suite, "setup"):
                suite.setup(*shared)
            value = benchmark(*shared)
        except NotImplementedError as missing:
            print(f"skipped {name}: {missing}")
        if hasattr(suite, "teardown"):
            suite.teardown(*shared)
        yield benchmark, value


def _row(benchmark, value):
    at_most = getattr(benchmark, "at_most", False)
    unit = {"times": "×", "ratio": "×"}.get(benchmark.unit, f" {benchmark.unit}")
    target = f"{'≤' if at_most else '≥'} {figure(benchmark.target)}{unit}"
    if value is None:
        return benchmark.pretty_name, "not run", target
    met = value <= benchmark.target if at_most else value >= benchmark.target
    return benchmark.pretty_name, f"{figure(value)}{unit}{'' if met else ' **(missed)**'}", target


def _rows(module_name, class_name):
    owner = importlib.import_module(module_name)
    owner = getattr(owner, class_name) if class_name else owner
    return [
        _row(*measured)
        for measured in _measure(owner() if class_name else owner, _with_targets(owner))
    ]


def write():
    rows, found = [], [module.name for module in pkgutil.iter_modules(benchmarks.__path__)]
    # A process for each suite, as in asv: a Dask cluster, for one, changes the thread settings.
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for name in dict.fromkeys(FIRST + found):
            module = importlib.import_module(f"{benchmarks.__name__}.{name}")
            for class_name, owner in [("", module), *inspect.getmembers(module, inspect.isclass)]:
                if _with_targets(owner):
                    rows += pool.submit(_rows, module.__name__, class_name).result()
    replace_block(PERFORMANCE, "targets", table(["What", "Measured", "Target"], rows))
