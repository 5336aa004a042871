"""Work on many patients at once: training the confirmer, and evaluation."""
