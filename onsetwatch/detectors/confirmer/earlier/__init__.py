"""Runs the stored profiles whose features are of version 1 or 2. Its alarms must not change.

Those were tuned by 0.1.0 and 0.2.0. They see a seizure for 2 and 15 minutes, and still raise the
false alarms of a headset with bad contact.
"""
