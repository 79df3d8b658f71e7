# Shared by the checks in this folder, which `make` runs with its own environment in $VENV.
checkout=$(cd "$(dirname "$0")/.." && pwd)
tools=$(cd "${VENV:-$checkout/.venv}/bin" && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export PIP_DISABLE_PIP_VERSION_CHECK=1
unset PYTHONPATH

die() {
    echo "$(basename "$0"): $*" >&2
    exit 2
}

uv() {
    "$tools/python" -m uv --quiet --directory "$checkout" "$@"
}

# "VERSION PATH" for each released CPython on the PATH or under pyenv, the newest first.
pythons() {
    describe='import sys; v = sys.version_info
if v[3] == "final" and "t" not in sys.abiflags: print("%d.%d.%d" % v[:3], sys.executable)'
    IFS=:
    for folder in $PATH "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.[1-9][0-9]*/bin; do
        for python in "$folder"/python3.[1-9][0-9]; do
            "$python" -c "$describe" 2>/dev/null || true
        done
    done | sort -rV
}

newest_python() {
    pythons | sed -n '1s/^[^ ]* //p'
}

# first_day FOLDER: exports, identifies and announces with the commands there.
first_day() {
    (cd "$checkout" && EARMARK_COMMANDS=$1 "$tools/pytest" -q tests/end_to_end/test_compressed_files.py)
}
