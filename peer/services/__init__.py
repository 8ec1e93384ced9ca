"""One module for each service in proto/."""
