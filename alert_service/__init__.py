"""The service that tells caregivers, and keeps at it until one of them answers."""
