"""Several phases, each with a field η that is kept only near its own region."""
