"""Speed and memory, beside peers. `make benchmark` runs them; docs/benchmarks.md has the method."""
