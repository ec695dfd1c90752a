"""The service: an I/O-free core, and the Kafka and command-line shells around it."""
