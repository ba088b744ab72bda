"""Who may do what: bearer tokens, and the rules that hold back web pages where there is none."""

import hmac
from collections.abc import Mapping
from typing import Literal, TypeAlias

from ldphh_stream.service.settings import Settings, is_loopback
from ldphh_stream.storage.errors import ServiceError

Role: TypeAlias = Literal["public", "upload", "admin"]
Headers: TypeAlias = Mapping[bytes, bytes]

PREFLIGHT_HEADERS = {
    "Access-Control-Allow-Methods": "GET, POST",
    "Access-Control-Allow-Headers": "Authorization, Content-Type",
    "Access-Control-Max-Age": "7200",
}


class Access:
    """The two tokens are separate: neither does the other's job."""

    def __init__(self, settings: Settings) -> None:
        tokens = {"upload": settings.upload_token, "admin": settings.admin_token}
        self._tokens = {role: token.encode() for role, token in tokens.items() if token}
        self._origins = {origin.encode() for origin in settings.cors_origins}

    def check(self, role: Role, headers: Headers) -> None:
        """Raise `ServiceError` unless a request may act in this role."""
        if role in self._tokens:
            scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
            matches = hmac.compare_digest(token.strip(), self._tokens[role])
            if not matches or scheme.lower() != b"bearer":
                raise ServiceError(
                    "unauthorised",
                    f"This needs the service's {role} token. Send it as `Authorization: Bearer`; "
                    f"the ldphh command reads LDPHH_{role.upper()}_TOKEN or --{role}-token-file.",
                )
        elif role == "upload" and b"origin" in headers:
            if not self.is_listed(headers) and not self._is_own_site(headers):
                raise foreign_origin()
        elif role == "admin" and not self._is_own_site(headers):
            raise ServiceError(
                "forbidden_origin",
                "With no admin token, only requests to localhost that come from no other site "
                "may read or close. Use 127.0.0.1, or serve with LDPHH_ADMIN_TOKEN set.",
            )

    def is_listed(self, headers: Headers) -> bool:
        """Say whether a request comes from a page whose origin may upload."""
        origin = headers.get(b"origin")
        return origin is not None and (origin in self._origins or b"*" in self._origins)

    def cors_headers(self, headers: Headers) -> list[tuple[bytes, bytes]]:
        """Return the headers that let a listed origin's page read the answer."""
        if not self.is_listed(headers):
            return []
        return [
            (b"access-control-allow-origin", b"*" if b"*" in self._origins else headers[b"origin"]),
            (b"access-control-expose-headers", b"Retry-After"),
            (b"vary", b"Origin"),
        ]

    def _is_own_site(self, headers: Headers) -> bool:
        """Rule out another site's page, even one that has pointed its own name at 127.0.0.1."""
        host, origin = headers.get(b"host", b"localhost"), headers.get(b"origin")
        name = host[1:].partition(b"]")[0] if host.startswith(b"[") else host.partition(b":")[0]
        return (
            ("admin" in self._tokens or is_loopback(name.decode("latin-1")))
            and origin in (None, b"http://" + host, b"https://" + host)
            and headers.get(b"sec-fetch-site", b"none") in (b"none", b"same-origin")
        )


def foreign_origin() -> ServiceError:
    """Return the refusal of a page whose origin is not listed."""
    return ServiceError(
        "forbidden_origin",
        "Pages of this origin may not upload. Serve with --cors-origin to let them.",
    )
