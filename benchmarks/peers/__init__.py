"""The workloads in other libraries. Each peer maps a number of paths to the total's price and standard error."""
