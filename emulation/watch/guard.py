"""Who may see and drive the lab: only one who has the token, and from no other page."""

import secrets
from collections.abc import Mapping

_NAMES = ("127.0.0.1", "localhost")


class Guard:
    def __init__(self, port: int) -> None:
        self.token = secrets.token_urlsafe(24)
        self.address = f"http://{_NAMES[0]}:{port}/?token={self.token}"
        self._hosts = {f"{name}:{port}" for name in _NAMES} | (set(_NAMES) if port == 80 else set())

    def refusal(self, headers: Mapping[str, str], token: str, is_page: bool) -> str | None:
        """Why a request is refused, if it is. Only the page itself may have its `token` in its URL.

        Any other request has it in a header, which a page of another origin cannot set.
        """
        # A name that someone else controls can be made to resolve to this machine.
        if (host := headers.get("host", "").lower()) not in self._hosts:
            return "this server answers only to its own address on loopback"
        site = headers.get("sec-fetch-site", "none")
        is_followed_link = is_page and headers.get("sec-fetch-dest") == "document"
        if headers.get("origin", f"http://{host}") != f"http://{host}" or not (
            site in ("none", "same-origin") or is_followed_link
        ):
            return "requests from other origins are refused"
        given = headers.get("authorization", "").removeprefix("Bearer ") or (token * is_page)
        if not secrets.compare_digest(given.encode(), self.token.encode()):
            return "open the address that `qosnet watch` printed, with its token"
        return None
