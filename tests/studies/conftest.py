import pytest

from orchestrator.commands.reproduce import reproduce
from tests.view.conftest import browser, visit  # noqa: F401 - fixtures


@pytest.fixture(scope="session")
def reproduced(tmp_path_factory):
    """The folder of `gossipopt reproduce --quick`."""
    folder = tmp_path_factory.mktemp("reproduced")
    reproduce(quick=True, jobs=1, out=folder)
    return folder
