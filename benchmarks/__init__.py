"""The benchmarks behind docs/performance.md. `run.py` runs them."""
