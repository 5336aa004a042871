"""Every method and the built-in profile, on the same recordings and folds."""
