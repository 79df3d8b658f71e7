"""One TOML file, overridden by flags."""
