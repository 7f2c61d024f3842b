"""Every model that travels or is stored, its encoding, and the transport. It imports no other part of dgdnet."""
