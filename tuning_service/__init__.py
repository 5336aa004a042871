"""The service that keeps each patient's EEG and labels, and fits their profile."""
