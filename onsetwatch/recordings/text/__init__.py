"""Samples in CSV and other delimited text.

`head` splits the first lines. `programs` recognises the files of known programs, and `general`
takes the rest; each gives a `Layout`. `rows` and `stamps` then read by it, for `reader`.
"""
