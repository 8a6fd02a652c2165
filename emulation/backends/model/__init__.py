"""Calls without messages, as the QoS-routing literature simulates them."""
