"""A throwaway certificate authority."""

from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID


class Authority:
    """`path` is its certificate, in PEM."""

    def __init__(self, folder, name="ca", key_usage=True):
        self._folder, self._key = folder, ec.generate_private_key(ec.SECP256R1())
        self._name = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])
        signs_certificates = x509.KeyUsage(*[False] * 5, True, True, False, False)
        constraints = x509.BasicConstraints(ca=True, path_length=None)
        extensions = [constraints, signs_certificates] if key_usage else [constraints]
        self.path = self._sign(name, self._name, self._key, extensions)

    def issue(self, name, common_name=True, server_only=False):
        """The paths of a certificate for 127.0.0.1, good for a server or a client, and its key."""
        key = ec.generate_private_key(ec.SECP256R1())
        key_path = self._folder / f"{name}.key"
        key_path.write_bytes(
            key.private_bytes(
                serialization.Encoding.PEM,
                serialization.PrivateFormat.PKCS8,
                serialization.NoEncryption(),
            )
        )
        field = NameOID.COMMON_NAME if common_name else NameOID.ORGANIZATION_NAME
        addresses = x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))])
        subject = x509.Name([x509.NameAttribute(field, name)])
        purposes = [x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH])] if server_only else []
        return self._sign(name, subject, key, [addresses, *purposes]), key_path

    def _sign(self, name, subject, key, extensions):
        now, day = datetime.now(UTC), timedelta(days=1)
        builder = x509.CertificateBuilder(
            self._name, subject, key.public_key(), x509.random_serial_number(), now - day, now + day
        )
        for extension in [
            *extensions,
            x509.SubjectKeyIdentifier.from_public_key(key.public_key()),
            x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key()),
        ]:
            builder = builder.add_extension(extension, isinstance(extension, x509.BasicConstraints))
        path = self._folder / f"{name}.pem"
        certificate = builder.sign(self._key, hashes.SHA256())
        path.write_bytes(certificate.public_bytes(serialization.Encoding.PEM))
        return path
