"""Work on many patients at once: training the confirmer, and evaluation.

Intervals for counts are exact. That of the median delay comes from order statistics, and the others
from resampling the recordings. All of them treat seizures as independent, which one patient's are
not.
"""
