"""Training and judging pipelines."""
