"""Releases for devices: packed from the code that the server runs, offered, and served."""
