"""A model whose parameters switch between regimes: its parameter vector, solution and likelihood."""
