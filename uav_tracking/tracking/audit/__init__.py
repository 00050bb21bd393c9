"""The evidence on whether a run can be trusted, gathered without a truth."""
