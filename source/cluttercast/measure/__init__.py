"""Statistics of samples, and the reports that show them. `estimate` and `verify` share these."""
