"""A small model, trained on many people, that tells a seizure from what only looks like one."""
