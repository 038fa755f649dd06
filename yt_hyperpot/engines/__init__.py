"""The algorithms, behind the protocol in `protocol.py`. `choice.py` picks one for a problem."""
