"""The Kafka shell: clients, topics, transactions, workers and their supervisor."""
