"""From users' data files to a model's observables."""
