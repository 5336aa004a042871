"""A whole night at a glance: its summary, and the page and picture that show it."""
