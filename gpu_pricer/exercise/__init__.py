"""Early exercise by simulation: a regression policy, and the bounds on what it leaves behind."""
