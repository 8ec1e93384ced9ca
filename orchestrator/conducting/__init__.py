"""Drive peers through a run, and through its faults."""
