"""Measures everything in docs/performance.md, and the README's table and picture."""
