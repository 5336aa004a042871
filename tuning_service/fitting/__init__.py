"""Labelled EEG in, a profile out. It knows no database, network or command line."""
