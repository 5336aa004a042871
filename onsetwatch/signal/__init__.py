"""From a source's samples to graded, filtered EEG. It knows no detector."""
