"""The tracker's inner loop: plain Python for one sensor and one target, with its C types in .pxd files."""

from gossipopt.compiling import search_path

__path__ = search_path()
