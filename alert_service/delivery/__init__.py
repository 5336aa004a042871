"""From a delivery that is due to a message on someone's phone."""
