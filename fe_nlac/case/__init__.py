"""What the user asked for: typed, validated, and read from TOML."""
