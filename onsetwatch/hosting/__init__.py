"""Running a server: its folder, its broker, its certificates and its processes."""
