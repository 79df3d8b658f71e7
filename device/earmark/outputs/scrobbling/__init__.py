"""Sends listens to the services that keep them: one scrobbler, and a module for each service."""
