"""The service: queue, HTTP API and live page."""
