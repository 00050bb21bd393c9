"""Phase retrieval: measurement ensembles, selection policies and solvers."""
