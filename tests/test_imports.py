"""`lint-imports` finds circles between siblings. This finds those through a package's own `__init__.py`."""

import tomllib

import grimp
import networkx as nx

from tests.support.data import ROOT


def test_no_module_imports_itself_by_way_of_others():
    linter = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]
    (contract,) = (each for each in linter["contracts"] if each["type"] == "acyclic_siblings")
    modules = grimp.build_graph(*linter["root_packages"], cache_dir=None)
    imports = nx.DiGraph({name: modules.find_modules_directly_imported_by(name) for name in modules.modules})
    for excused in contract.get("ignore_imports", []):
        found = modules.find_matching_direct_imports(excused)
        imports.remove_edges_from((each["importer"], each["imported"]) for each in found)
    assert imports.has_edge("gossipopt.models.model", "gossipopt.models.inputs")  # inside a function
    assert next(nx.simple_cycles(imports), None) is None
