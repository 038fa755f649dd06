"""The benchmarks behind docs/reference/performance.md. `run.py` runs them."""
