"""The service on an embedded broker, and traffic to show it."""
