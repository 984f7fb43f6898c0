"""A SciPy linear operator that PyLops' solvers also take, without importing PyLops."""

import sys
from typing import Any

from scipy.sparse.linalg import LinearOperator, aslinearoperator

# What those solvers ask of an operator, beyond what SciPy's has.
_OF_PYLOPS = "apply_columns", "eigs"


class Operator(LinearOperator):
    @property
    def dims(self) -> tuple[int]:
        """The shape of the model, to PyLops."""
        return self.shape[1:]

    def __getattr__(self, name: str) -> Any:
        if name in _OF_PYLOPS and "pylops" in sys.modules:
            return getattr(sys.modules["pylops"].aslinearoperator(self), name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def dot(self, x: Any) -> Any:
        """``self @ x``, for an array or for an operator of either library."""
        if hasattr(x, "matvec"):
            return _Wrapped(super().dot(aslinearoperator(x)))
        return super().dot(x)


class _Wrapped(Operator):
    def __init__(self, operator: LinearOperator) -> None:
        super().__init__(operator.dtype, operator.shape)
        self._operator = operator

    def _matvec(self, x: Any) -> Any:
        return self._operator.matvec(x)

    def _rmatvec(self, x: Any) -> Any:
        return self._operator.rmatvec(x)
