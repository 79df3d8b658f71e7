"""Whether this machine can run a release."""

import importlib.util
import os
import platform
import re
import sys

from earmark.errors import EarmarkError
from earmark_tools.updater.listing import Release


def check_machine(release: Release) -> None:
    arch, python = platform.machine(), "{}.{}".format(*sys.version_info)
    # 32-bit Raspberry Pi OS runs a 64-bit kernel, which calls itself aarch64.
    if sys.maxsize < 2**32:
        raise EarmarkError(
            "this is a 32-bit system, and bundles are for 64-bit ones. Use 64-bit Raspberry Pi "
            "OS, or install Earmark with pip."
        )
    if (arch, python) != (release.arch, release.python):
        raise EarmarkError(
            f"this bundle is for {release.arch} and Python {release.python}, and this machine is "
            f"{arch} with Python {python}. Make one with `--arch {arch} --python {python}`."
        )
    library, version = platform.libc_ver()
    if library != "glibc" or _numbers(version) < _numbers(release.glibc):
        raise EarmarkError(
            f"this bundle needs glibc {release.glibc} or later, and this machine has "
            f"{version or 'none'}. Use Raspberry Pi OS or Debian 12 (bookworm), or later."
        )
    missing = [name for name, module in release.debian.items() if not _is_installed(module)]
    if missing:
        names = " ".join(missing)
        raise EarmarkError(f"this machine lacks {names}. Run `sudo apt install {names}` first.")


def check_root() -> None:
    if os.geteuid() != 0:
        raise EarmarkError("only root can change the installation. Run this again with sudo.")


def _is_installed(module: str) -> bool:
    return importlib.util.find_spec(module) is not None


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)]
