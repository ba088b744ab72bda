"""Every protocol, by the names that a task uses."""

from ldphh_stream.protocols.base import Protocol
from ldphh_stream.protocols.bitstogram import Bitstogram
from ldphh_stream.protocols.paper.bitstogram import PaperBitstogram
from ldphh_stream.protocols.paper.treehist import PaperTreeHist
from ldphh_stream.protocols.treehist import TreeHist

PROTOCOLS: dict[tuple[str, str], type[Protocol]] = {
    (protocol.name, protocol.profile): protocol
    for protocol in (TreeHist, Bitstogram, PaperTreeHist, PaperBitstogram)
}
