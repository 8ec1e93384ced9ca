"""What learners say. A message mixes, writes, reads and counts itself, so no driver asks its kind.

A host's `Wire` takes what its learners said (`carry`), writes that into frames (`write`), reads the
neighbours' (`read`), and puts them all in order for the mixer (`stack`).
"""

from gossipopt.messages.base import Message, Rows, Wire
from gossipopt.messages.dense import Dense, as_message
from gossipopt.messages.keyed import Heard, Indexed, Keyed
from gossipopt.messages.labels import Labels

__all__ = ["Dense", "Heard", "Indexed", "Keyed", "Labels", "Message", "Rows", "Wire", "as_message"]
