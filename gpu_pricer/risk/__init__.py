"""Greeks, shocks and the bias of the time step."""
