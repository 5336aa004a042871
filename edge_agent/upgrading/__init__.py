"""Takes a new release from the server, and goes back if that does not monitor."""
