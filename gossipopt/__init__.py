"""Decentralized online learning as a networked service."""
