"""Why a delivery failed, in our own words: a library's message can quote the URL, which holds a secret."""

import os
import smtplib
import socket
import ssl
from collections.abc import Iterator

import httpx


def cause_of_status(status: int) -> str:
    """For an HTTP status other than success."""
    return f"it answered {status}" + (", a redirect, which is not followed" if 300 <= status < 400 else "")


def cause_of(error: BaseException, authority_variable: str = "SSL_CERT_FILE") -> str:
    """The reason at the root of an error. `authority_variable` is where the sending library looks for a PEM file."""
    for cause in _chain(error):
        match cause:
            case smtplib.SMTPAuthenticationError():
                return "the mail server refuses the user name or the password"
            case smtplib.SMTPRecipientsRefused():
                return "the mail server refuses the recipient"
            case smtplib.SMTPResponseException(smtp_code=code):
                return f"the mail server answered {code}"
            case smtplib.SMTPNotSupportedError():
                return "the mail server does not offer the encryption or the login that the URL asks for"
    return f"it cannot be reached: {_why_unreachable(error, authority_variable)}"


def _why_unreachable(error: BaseException, authority_variable: str) -> str:
    for cause in _chain(error):
        match cause:
            case ssl.SSLCertVerificationError():
                return (
                    f"its certificate is not trusted ({cause.verify_message}); "
                    f"for a private authority, set {authority_variable} to its PEM file"
                )
            case ssl.SSLError():
                return f"TLS failed ({(cause.reason or 'closed').lower().replace('_', ' ')}); does it speak https?"
            case socket.gaierror():
                return "its host name is not found"
            case httpx.ProxyError():
                return "the proxy that the environment names refused to connect to it"
            case httpx.RemoteProtocolError():
                return "it closed the connection, or did not answer in HTTP"
            case TimeoutError():
                return "it did not answer in time"
            case OSError(errno=int(number)):
                return os.strerror(number).lower()
    return type(error).__name__


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    """An error, then each that led to it. Of the attempts on a name's several addresses, the first is followed."""
    while error:
        yield error
        error = error.exceptions[0] if isinstance(error, BaseExceptionGroup) else error.__cause__ or error.__context__
