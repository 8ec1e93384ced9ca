"""A costly parametrization runs whole in `make test-all`, and in part in `make test`."""

import pytest

Case = type(pytest.param())


def sweep(cases, *, quick):
    """All but the `quick` cases are marked slow. `quick` lists them, or is how many of the first."""
    cases = list(cases)
    quick = cases[:quick] if isinstance(quick, int) else quick
    assert all(case in cases for case in quick)
    return [case if case in quick else _slow(case) for case in cases]


def _slow(case):
    if isinstance(case, Case):
        return pytest.param(*case.values, id=case.id, marks=[*case.marks, pytest.mark.slow])
    return pytest.param(*case if isinstance(case, tuple) else [case], marks=pytest.mark.slow)
