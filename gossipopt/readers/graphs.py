"""Read a graph from GML, GraphML or a list of edges."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np

from gossipopt.arrays import Array, IntArray
from gossipopt.errors import InputError, require
from gossipopt.limits import MAX_EDGES, MAX_LEARNERS
from gossipopt.readers.cells import WORKBOOK_MARKS, read_cells
from gossipopt.readers.edge_lists import read_edge_list
from gossipopt.readers.positions import flatten_globe
from gossipopt.readers.tables import TableFormat
from gossipopt.readers.text import decode, read_bytes
from gossipopt.readers.vocabulary import SOURCES, TARGETS

__all__ = ["SOURCES", "TARGETS", "Graph", "read_graph"]

_GML_START = re.compile(r"^\s*graph\s*\[", re.MULTILINE)


@dataclass(frozen=True, eq=False)
class Graph:
    """Without loops. Each edge stands once, in sorted order; unless directed, its lower node first."""

    names: list[str]
    edges: IntArray
    #: `(n, 2)`, where the file places most nodes; in kilometres if it gives longitudes and latitudes.
    positions: Array | None = None
    warnings: list[str] = field(default_factory=list)


def read_graph(path: Path, format: TableFormat | None = None, *, directed: bool = False) -> Graph:
    """The content tells the format. Nodes keep the order of a GML or GraphML file; a list's are sorted."""
    format, content = format or TableFormat.model_validate({}), read_bytes(path)
    declared = re.match(rb"<\?xml[^>]*encoding=.(iso-8859-[1-9]|windows-125[0-8])\b", content, re.IGNORECASE)
    encoding = format.encoding or (declared[1].decode() if declared else None)
    text = "" if content.startswith(WORKBOOK_MARKS) else decode(content, path, encoding)[0]
    if text.lstrip().startswith("<") or _GML_START.search(text):
        return graph_of(_from_markup(path, text), directed=directed, path=path)
    return _graph(
        path, *read_edge_list(read_cells(path, format, content, links=True), format), None, directed
    )


def graph_of(graph: Any, *, directed: bool = False, path: Path = Path("graph")) -> Graph:
    """Of a NetworkX graph, whose nodes keep their order."""
    names, ends, points = _from_networkx(graph)
    warnings = []
    if graph.is_directed() and not directed:
        warnings = [f"{path}: the graph is directed; every link was taken both ways. See directed = true"]
    elif directed and not graph.is_directed():
        ends = np.concatenate([ends, ends[:, ::-1]])
        warnings = [f"{path}: the graph says that it is undirected"]
    return _graph(path, names, ends, warnings, points, directed)


def _graph(
    path: Path, names: list[str], ends: IntArray, warnings: list[str], points: Array | None, directed: bool
) -> Graph:
    require(names, f"{path}: the graph has no nodes")
    require(len(names) <= MAX_LEARNERS, f"{path}: {len(names):,} nodes exceed the limit of {MAX_LEARNERS:,}")
    require(len(ends) <= MAX_EDGES, f"{path}: {len(ends):,} edges exceed the limit of {MAX_EDGES:,}")
    links = ends[ends[:, 0] != ends[:, 1]]
    edges = np.unique(links if directed else np.sort(links, axis=1), axis=0)
    if len(edges) < len(ends):
        warnings.append(
            f"{path}: {len(ends) - len(edges)} links are loops or repeat another; they count once"
        )
    return Graph(names, edges, None if points is None else _place_the_rest(points, edges), warnings)


def _from_markup(path: Path, text: str) -> Any:
    import networkx as nx

    is_xml = text.lstrip().startswith("<")
    try:
        if is_xml:
            require("<!ENTITY" not in text, "it defines XML entities")
            graph = nx.parse_graphml(re.sub(r"^\s*<\?xml[^>]*>", "", text))
        else:
            # Backbones often have parallel links without declaring a multigraph.
            declared = _GML_START.sub(r"\g<0> multigraph 1 ", text, count=1)
            graph = nx.parse_gml(declared, label=None)
    except (
        nx.NetworkXError,
        ParseError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
    ) as error:
        raise InputError(f"{path}: not valid {'GraphML' if is_xml else 'GML'}: {error!s:.200}") from error
    return graph


def _from_networkx(graph: Any) -> tuple[list[str], IntArray, Array | None]:
    nodes = [
        {str(key).casefold(): value for key, value in data.items()} for _, data in graph.nodes(data=True)
    ]
    labels = [
        unicodedata.normalize("NFC", str(data.get("label", data.get("name", "")))).strip() or str(node)
        for node, data in zip(graph, nodes, strict=True)
    ]
    uses = Counter(labels)
    names = [
        f"{label} ({node})" if uses[label] > 1 else label for node, label in zip(graph, labels, strict=True)
    ]
    number = {node: index for index, node in enumerate(graph)}
    ends = np.array([(number[tail], number[head]) for tail, head in graph.edges()], dtype=np.int64)
    return names, ends.reshape(-1, 2), _coordinates(nodes)


def _coordinates(nodes: list[dict[str, Any]]) -> Array | None:
    """NaN for a node without a place; none unless most have one."""

    def number(node: dict[str, Any], key: str) -> float:
        try:
            return float(node[key] if key in node else node["graphics"][key])
        except (LookupError, TypeError, ValueError):
            return np.nan

    for keys in (("longitude", "latitude"), ("lon", "lat"), ("x", "y")):
        points = np.array([[number(node, key) for key in keys] for node in nodes]).reshape(-1, 2)
        known = np.isfinite(points).all(axis=1)
        if 2 * known.sum() > len(nodes):
            points[~known] = np.nan
            points[known] = points[known] if "x" in keys else flatten_globe(points[known])
            return points
    return None


def _place_the_rest(points: Array, edges: IntArray) -> Array:
    """Put each node without a place near the middle of its neighbours, a little towards the map's."""
    middle = np.nanmean(points, axis=0)
    unknown = np.isnan(points[:, 0])
    points[unknown] = middle
    node, neighbour = np.concatenate([edges, edges[:, ::-1]]).T
    for _ in range(10 if unknown.any() else 0):
        sums = np.tile(0.1 * middle, (len(points), 1))
        np.add.at(sums, node, points[neighbour])
        points[unknown] = (sums / (0.1 + np.bincount(node, minlength=len(points)))[:, None])[unknown]
    return points
