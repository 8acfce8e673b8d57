"""Which file is which record, and what has become of it. No I/O.

Content outranks a name, and a name outranks a time. `terms` has the words, `pairing` and `likely`
propose which files to compare with which records, and `ruling` weighs what the comparisons found.
"""
