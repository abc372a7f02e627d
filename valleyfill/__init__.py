"""Distributed EV charging over ZeroMQ."""
