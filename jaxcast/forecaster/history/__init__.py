"""A user's frame as arrays: its columns, covariates, newer rows and cleaning."""
