"""The `fe-nlac` command."""
