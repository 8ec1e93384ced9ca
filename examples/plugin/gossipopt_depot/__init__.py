"""Each class has a module of its own, so that a peer never imports the problem."""
