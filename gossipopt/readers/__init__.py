"""Readers for files as people save them."""

from gossipopt.readers.text import read_text

__all__ = ["read_text"]
