apiVersion: v1
kind: ConfigMap
metadata:
  name: isconna
data:
  isconna.toml: |
    [kafka]
    bootstrap_servers = "kafka:9092"
    connect_seconds = 60

    # On a secured cluster, make a Secret named isconna with the keys ca.pem and password, and use these:
    # [kafka.client]
    # security.protocol = "SASL_SSL"
    # ssl.ca.location = "/run/secrets/isconna/ca.pem"
    # sasl.mechanism = "SCRAM-SHA-512"
    # sasl.username = "isconna"
    # [kafka.client_files]
    # sasl.password = "/run/secrets/isconna/password"

    [input]
    topic = "flows"

    [log]
    format = "json"
