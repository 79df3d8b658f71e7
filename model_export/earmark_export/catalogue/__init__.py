"""The SQLite catalogue, which remembers everything that an export has worked out."""
