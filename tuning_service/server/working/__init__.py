"""When the service works, and in which process."""
