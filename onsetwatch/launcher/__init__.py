"""Starts and looks after a whole server. Nothing else in the library knows the services."""
