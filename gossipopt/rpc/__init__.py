"""The network side of the library: encoding, channels, certificates and the client."""
