"""Refuses to start when a user's module hides one of pbound's own packages."""

from importlib.util import find_spec
from pathlib import Path

for _name in ("niss", "search", "surrogates"):
    _spec, _ours = find_spec(_name), Path(__file__).resolve().parent.parent / _name / "__init__.py"
    if _spec and (not _spec.origin or Path(_spec.origin).resolve() != _ours):
        _found = _spec.origin or ", ".join(_spec.submodule_search_locations or ())
        raise ImportError(
            f"{_found} hides pbound's own package {_name!r}; rename it, or run from another folder"
        )
