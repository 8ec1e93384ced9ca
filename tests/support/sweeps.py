"""A costly parametrization runs whole in `make test-all`, and in part in `make test`."""

import pytest


def sweep(cases, *, quick):
    """The values of one parameter. All but the `quick` ones are marked slow."""
    assert all(case in cases for case in quick)
    return [pytest.param(case, marks=() if case in quick else pytest.mark.slow) for case in cases]
