"""The streaming detectors. `methods` has the table that names them."""
