"""The two small networks behind `earmark describe`: beats, and music or not."""
