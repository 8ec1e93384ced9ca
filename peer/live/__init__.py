"""Live mode: rounds on the peer's own clock, with losses made from what it is fed.

`node.Node` is a state machine without clocks, sockets or files, and `shell.Shell` drives it with asyncio.
"""

from peer.live.released import Live, go_live

__all__ = ["Live", "go_live"]
