"""Sentences, dates and plurals in the language of whoever reads them.

A sentence that is missing, or has a `{placeholder}` that the English lacks, stays English, and the
log names the second kind. To ship a language, put its `.po` beside `messages.pot`, and run `make
messages`.
"""
