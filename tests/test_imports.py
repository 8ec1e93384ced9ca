"""`lint-imports` finds circles between siblings. This finds those through a package's own `__init__.py`."""

import grimp
import networkx as nx


def test_no_module_imports_itself_by_way_of_others():
    modules = grimp.build_graph("gossipopt", "peer", "orchestrator", cache_dir=None)
    imports = nx.DiGraph({name: modules.find_modules_directly_imported_by(name) for name in modules.modules})
    assert imports.has_edge("gossipopt.models.model", "gossipopt.models.inputs")  # inside a function
    assert next(nx.simple_cycles(imports), None) is None
