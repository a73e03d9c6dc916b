"""The two LAPACK routines that the filter needs and NumPy lacks."""

import os
from contextlib import suppress
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from typing import Any


def _routine(library: str, name: str) -> Any:
    """Importing scipy.linalg takes 0.2 s, a fifth of a day's RTK; its compiled part takes 5 ms."""
    if os.name == "nt":
        import_module("scipy")  # which says where its DLLs are
    package = find_spec("scipy")
    folder = os.path.join(os.path.dirname(package.origin or "") if package else "", "linalg")
    spec = PathFinder.find_spec(f"scipy.linalg._f{library}", [folder])
    if spec and spec.loader:
        with suppress(ImportError, AttributeError):  # that part is private, and may move
            module = module_from_spec(spec)
            spec.loader.exec_module(module)
            return getattr(module, name)
    return getattr(import_module(f"scipy.linalg.{library}"), name)


dpotrf = _routine("lapack", "dpotrf")
dtrtri = _routine("lapack", "dtrtri")
