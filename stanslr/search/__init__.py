"""Where the posterior's mass lies: starts, one climb, and the modes that they reach."""
