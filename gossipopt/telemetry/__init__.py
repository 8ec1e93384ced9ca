"""Logs and metrics, alike on peers and the orchestrator."""
