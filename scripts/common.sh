# Shared by the checks in this folder, which run on Debian 12 with Earmark's commands on the PATH.
set -euo pipefail

scripts=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
# Debian systems are kept here between runs. Everything else goes in $scratch.
cache=${EARMARK_CHECK_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/earmark-checks}
mkdir -p "$cache"
scratch=$(mktemp -d "$cache/run.XXXXXX")
trap 'rm -rf "$scratch"' EXIT

die() {
    echo "$(basename "$0"): $*" >&2
    exit 2
}

# need PROGRAM DEBIAN_PACKAGE
need() {
    command -v "$1" >/dev/null || die "$1 is missing. Run \`sudo apt install $2\`."
}

# debian_root FOLDER MMDEBSTRAP_OPTION...: Debian 12, from the mirror that this machine uses.
debian_root() {
    local folder=$1 mirror keyring=/usr/share/keyrings/debian-archive-keyring.gpg
    shift
    [ ! -d "$folder" ] || return 0
    need mmdebstrap mmdebstrap
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Codename: bookworm' | sed -n 1p)
    [ -n "$mirror" ] || die "apt knows no mirror of bookworm. Run \`sudo apt update\`."
    rm -rf --one-file-system "$folder.partial"
    mmdebstrap "$@" bookworm "$folder.partial" "deb [signed-by=$keyring] $mirror bookworm main"
    mv "$folder.partial" "$folder"
}

# answers EARMARK DB CLIP...: status 1 means a clip without a match, but also a crash, so count.
answers() {
    "$1" identify --json --db "${@:2}" >"$scratch/answers" || [ $? = 1 ]
    [ "$(wc -l <"$scratch/answers")" = $(($# - 2)) ] || die "$1 did not answer every clip."
    cat "$scratch/answers"
}
