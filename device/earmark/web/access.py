"""Who may see the page: the names that it answers to, its password, and its sessions."""

import hashlib
import hmac
import ipaddress
import math
import re
import socket
import time
from collections.abc import Callable
from typing import NamedTuple

from starlette.exceptions import HTTPException
from starlette.requests import Request

from earmark.config.settings import WebSettings
from earmark.errors import EarmarkError

SESSION_S = 400 * 86_400  # the most that browsers allow; each visit renews it
_KEY_ROUNDS = 100_000

FREE_GUESSES = 5
_LONGEST_WAIT_S = 900
_FORGIVEN_AFTER_S = 86_400
_MOST_GUESSERS = 64

_HOST = re.compile(r"(?:\[(?P<six>[0-9a-f:.]+)\]|(?P<name>[a-z0-9_.-]+?)\.?)(?::\d{1,5})?")


def is_loopback(host: str) -> bool:
    address = _address(host)
    return address.is_loopback if address else host == "localhost"


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


class _Guesser(NamedTuple):
    wrong: int = 0
    last_s: float = 0.0


class Throttle:
    """After a few wrong guesses an address must wait, twice as long each time."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._guessers: dict[str, _Guesser] = {}

    def wait_s(self, address: str) -> float:
        wrong, last_s = self._guessers.get(self._account(address), _Guesser())
        if wrong < FREE_GUESSES:
            return 0.0
        penalty_s = min(2 ** min(wrong - FREE_GUESSES + 1, 16), _LONGEST_WAIT_S)
        return max(0.0, last_s + penalty_s - self._clock())

    def note_wrong(self, address: str) -> None:
        account = self._account(address)
        wrong, _ = self._guessers.get(account, _Guesser())
        self._guessers[account] = _Guesser(wrong + 1, self._clock())

    def _account(self, address: str) -> str:
        """Addresses are cheap on a LAN, so past a limit all new ones share one account."""
        oldest_s = self._clock() - _FORGIVEN_AFTER_S
        self._guessers = {key: g for key, g in self._guessers.items() if g.last_s > oldest_s}
        return address if address in self._guessers or len(self._guessers) < _MOST_GUESSERS else ""


class Access:
    def __init__(self, settings: WebSettings) -> None:
        if not settings.password and (settings.hosts or not is_loopback(settings.host)):
            place = settings.hosts[0] if is_loopback(settings.host) else settings.host
            raise EarmarkError(
                f"on {place} others could reach the page, so it needs a password. Put one in a "
                "file, and name that with --password-file or as password_file under [web]. The "
                "service reads /etc/earmark/web-password."
            )
        self.has_password = bool(settings.password)
        self.admits_guests = settings.guests
        # Cookies ignore ports, and two pages may share a host.
        self.cookie = f"earmark-{settings.port}"
        own = socket.gethostname().lower()
        short = own.partition(".")[0]
        names = {own, short, f"{short}.local", settings.host, *settings.hosts}
        self._names = {name.lower() for name in names}
        self._throttle = Throttle()
        self._password = _digest(settings.password or "")
        # From the password alone, so that sessions outlast a restart and end with the password.
        rounds = _KEY_ROUNDS if self.has_password else 1
        self._key = hashlib.pbkdf2_hmac("sha256", self._password, b"earmark session", rounds)

    def answers_to(self, host_header: str) -> bool:
        """A stranger's site can point a name of its own at us, but cannot be a bare address."""
        if not (found := _HOST.fullmatch(host_header.lower())):
            return False
        host = found["six"] or found["name"]
        is_ours = _address(host) is not None or host in self._names
        return is_loopback(host) or (self.has_password and is_ours)

    def is_owner(self, request: Request) -> bool:
        if not self.has_password:
            return True
        scheme, _, password = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            self.check_password(request, password.encode("latin-1").decode(errors="replace"))
            return True
        ends, _, signature = request.cookies.get(self.cookie, "").partition(".")
        is_signed = hmac.compare_digest(_digest(signature), _digest(self._sign(ends)))
        return is_signed and int(ends) > time.time()

    def check_password(self, request: Request, password: str) -> None:
        """During a wait even the right one is refused, or the wait would slow nobody."""
        address = request.client.host if request.client else ""
        if wait_s := math.ceil(self._throttle.wait_s(address)):
            complaint = f"Too many wrong passwords. Try again in {wait_s} s."
            raise HTTPException(429, complaint, {"Retry-After": str(wait_s)})
        if not hmac.compare_digest(_digest(password), self._password):
            self._throttle.note_wrong(address)
            raise unauthorised("That is not the password.")

    def new_session(self) -> str:
        ends = str(int(time.time()) + SESSION_S)
        return f"{ends}.{self._sign(ends)}"

    def _sign(self, text: str) -> str:
        return hmac.new(self._key, _digest(text), "sha256").hexdigest()


def unauthorised(complaint: str) -> HTTPException:
    return HTTPException(401, complaint, {"WWW-Authenticate": "Bearer"})


def _digest(text: str) -> bytes:
    return hashlib.sha256(text.encode(errors="backslashreplace")).digest()
