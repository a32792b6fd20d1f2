"""Speed, memory and accuracy. From the checkout: ``python -m benchmarks.NAME [--quick]``."""
