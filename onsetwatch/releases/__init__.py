"""What the server and a device both know of a release. It needs the standard library alone."""
