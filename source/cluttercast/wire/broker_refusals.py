"""Why a broker has never let us in, where trying again will not help, and the cure."""

import socket
import ssl

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from cluttercast.errors import InputError
from cluttercast.wire.address import BrokerAddress

BAD_IDENTIFIER, NO_RETAIN, NO_QOS = 0x85, 0x9A, 0x9B

_LOGIN = "refused the login; check CLUTTERCAST_MQTT_USERNAME and CLUTTERCAST_MQTT_PASSWORD"
_BY_CODE = {
    0x84: "does not speak this version of MQTT",
    BAD_IDENTIFIER: "rejected our identifier or keep-alive; check its clientid_prefixes and max_keepalive",
    0x86: _LOGIN,
    0x87: _LOGIN,
    0x8C: _LOGIN,
}
# OpenSSL's numbers for what is wrong with a certificate.
_NOT_YET_VALID, _WRONG_NAME, _ONLY_WHEN_STRICT = 9, (62, 64), range(78, 95)
_PROBE_S = 1.0


def connect_code(error: aiomqtt.MqttError) -> int | None:
    """The broker's reason for turning a connection down, if that is what happened."""
    return getattr(error.rc, "value", None) if isinstance(error, MqttConnectError) else None


def lasting_refusal(address: BrokerAddress, error: aiomqtt.MqttError) -> InputError | None:
    if (code := connect_code(error)) is not None:
        cause = _BY_CODE.get(code)
        return InputError(f"{address}: the broker {cause}") if cause else None
    trouble = error.__context__ if isinstance(error.__context__, ssl.SSLError) else _probe_tls(address, error)
    if isinstance(trouble, ssl.SSLCertVerificationError):
        return _untrusted(address, trouble)
    reason = getattr(trouble, "reason", None) or ""
    if any(alert in reason for alert in ("CERTIFICATE", "UNKNOWN_CA", "HANDSHAKE_FAILURE")):
        return InputError(
            f"{address}: the broker wants a client certificate that it trusts ({reason}); "
            "check CLUTTERCAST_MQTT_CERT_FILE and CLUTTERCAST_MQTT_KEY_FILE"
        )
    if reason == "WRONG_VERSION_NUMBER":
        return InputError(f"{address}: that port does not speak TLS; use mqtt://, or the broker's TLS port")
    return None


def _probe_tls(address: BrokerAddress, error: aiomqtt.MqttError) -> OSError | None:
    """In TLS 1.3 a broker turns a client down after the handshake, and aiomqtt shows only a time-out."""
    if address.tls is None or isinstance(error.__context__, ConnectionRefusedError | socket.gaierror):
        return None
    try:
        with (
            socket.create_connection((address.host, address.port), _PROBE_S) as plain,
            address.tls.wrap_socket(plain, server_hostname=address.host) as secured,
        ):
            secured.recv(1)
    except OSError as trouble:
        return trouble
    return None


def _untrusted(address: BrokerAddress, error: ssl.SSLCertVerificationError) -> InputError | None:
    if error.verify_code == _NOT_YET_VALID:  # This machine's clock may not be set yet.
        return None
    cure = "check CLUTTERCAST_MQTT_CA_FILE"
    if error.verify_code in _WRONG_NAME:
        cure = "name the host as its certificate does"
    elif error.verify_code in _ONLY_WHEN_STRICT:
        cure = (
            "Python 3.13 and later check strictly, so make the authority again with "
            "basicConstraints=critical,CA:TRUE and keyUsage=critical,keyCertSign, and the broker's "
            "certificate with authorityKeyIdentifier=keyid"
        )
    return InputError(f"{address}: the broker's certificate is not trusted ({error.verify_message}); {cure}")
