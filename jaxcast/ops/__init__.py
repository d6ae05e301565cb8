"""Array functions. The fast formulations live here, out of the sight of the models."""
