"""The building blocks of the paper, for study: its Algorithms 4 to 7.

Bassily, Nissim, Stemmer and Thakurta, Practical Locally Private Heavy Hitters, NeurIPS 2017.
Its full protocols, TreeHist and Bitstogram, run as a `Task` with `profile="paper"`.
"""

from ldphh_stream.protocols.paper.standalone import (
    ExplicitHist,
    Hashtogram,
    basic_randomiser,
    succinct_hist,
)

__all__ = ["ExplicitHist", "Hashtogram", "basic_randomiser", "succinct_hist"]
