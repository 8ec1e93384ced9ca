"""Files that deploy a scenario."""
