"""The algorithms as published, kept as a baseline. docs/paper.md lists the departures.

Bassily, Nissim, Stemmer and Thakurta, Practical Locally Private Heavy Hitters, NeurIPS 2017.
"""
