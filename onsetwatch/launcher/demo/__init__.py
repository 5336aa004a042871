"""The demo. It uses the services from outside, as any other program would."""
