"""A real broker with TLS, mutual TLS, SCRAM and OAuth listeners, which denies whatever no ACL allows."""

import trustme
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)
from cryptography.hazmat.primitives import serialization

from tests.support.broker import Broker

LISTENERS = {"TLS": "SSL", "MTLS": "SSL", "SCRAM": "SASL_SSL", "OAUTH": "SASL_SSL"}
LOGIN = "org.apache.kafka.common.security"
RESOURCES = {
    "Topic": ResourceType.TOPIC,
    "Group": ResourceType.GROUP,
    "TransactionalId": ResourceType.TRANSACTIONAL_ID,
}


class SecureBroker(Broker):
    """Clients with no identity, as on the plain listener, may do anything: tests set things up through it."""

    def __init__(self):
        super().__init__(listeners=LISTENERS)
        self._authority = trustme.CA()
        self.ca_file = self.folder / "ca.pem"
        self._authority.cert_pem.write_to_path(self.ca_file)
        self.properties |= {
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": self.certificate("broker"),
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.ca_file,
            "ssl.principal.mapping.rules": "RULE:^.*CN=([^,]*).*$/$1/",
            "listener.name.mtls.ssl.client.auth": "required",
            "listener.name.scram.sasl.enabled.mechanisms": "SCRAM-SHA-512",
            "listener.name.scram.scram-sha-512.sasl.jaas.config": f"{LOGIN}.scram.ScramLoginModule required;",
            # With no callback handler named, Kafka accepts unsigned tokens.
            "listener.name.oauth.sasl.enabled.mechanisms": "OAUTHBEARER",
            "listener.name.oauth.oauthbearer.sasl.jaas.config": (
                f'{LOGIN}.oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker";'
            ),
        }

    def certificate(self, name):
        """A PEM file with a new key, in the PKCS #8 form that Kafka needs, and its certificate."""
        issued = self._authority.issue_cert("127.0.0.1", "localhost", common_name=name)
        key = serialization.load_pem_private_key(issued.private_key_pem.bytes(), None).private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        path = self.folder / f"{name}.pem"
        path.write_bytes(key + issued.cert_chain_pems[0].bytes())
        return path

    def add_user(self, name, password):
        """Returns the client properties with which the user logs in on the SCRAM listener."""
        admin = self.admin()
        scram = ScramCredentialInfo(ScramMechanism.SCRAM_SHA_512, 4096)
        user = UserScramCredentialUpsertion(name, scram, password.encode())
        admin.alter_user_scram_credentials([user])[name].result(30)
        return {
            "security.protocol": "SASL_SSL",
            "ssl.ca.location": str(self.ca_file),
            "sasl.mechanism": "SCRAM-SHA-512",
            "sasl.username": name,
            "sasl.password": password,
        }

    def allow(self, user, rights):
        """`rights` are (resource type, name, operation), in Kafka's spelling. A final * makes a prefix."""
        bindings = [
            AclBinding(
                RESOURCES[kind],
                name.removesuffix("*"),
                ResourcePatternType.PREFIXED if name.endswith("*") else ResourcePatternType.LITERAL,
                f"User:{user}",
                "*",
                AclOperation[operation.replace("Configs", "_Configs").upper()],
                AclPermissionType.ALLOW,
            )
            for kind, name, operation in rights
        ]
        admin = self.admin()
        for created in admin.create_acls(bindings).values():
            created.result(30)
