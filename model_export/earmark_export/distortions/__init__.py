"""What happens to music between the record and the recogniser. All of it is seeded."""
