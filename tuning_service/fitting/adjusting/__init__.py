"""Learns a patient's adjustments to the confirmer: one for sooner alarms, and one for fewer."""
