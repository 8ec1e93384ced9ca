"""The adversary: pushes losses, ticks rounds, launches peers and reports."""
