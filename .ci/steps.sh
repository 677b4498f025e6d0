# What the scripts of this folder share.

# Runs a command under a heading, which has the seconds since the script began.
step() {
    printf '\n== [%d s] %s\n' "$SECONDS" "$*"
    "$@"
}

# `need PROGRAM PACKAGE…` installs Debian's packages if the program is missing.
need() {
    command -v "$1" >/dev/null && return
    local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq)
    [[ $EUID == 0 ]] || apt=(sudo "${apt[@]}")
    step "${apt[@]}" update
    step "${apt[@]}" install --no-install-recommends "${@:2}"
}
