import os
import subprocess
import sys

CALLS = """
import numpy, fastrecov
y = numpy.random.default_rng(0).normal(size=(40, 40))
for call in (fastrecov.denoise, fastrecov.recover, lambda y: fastrecov.soft_threshold(y, 1)):
    try:
        call(y)
    except RuntimeError as error:
        print(error)
"""


def test_every_call_names_the_variable_that_disables_numba():
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    printed = subprocess.check_output([sys.executable, "-c", CALLS], env=environment, text=True)
    assert printed.count("NUMBA_DISABLE_JIT is set: unset it") == 3
