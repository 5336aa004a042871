# shellcheck shell=sh disable=SC2154
# For install.sh, which sets $prefix: the native libraries that a headset's wheel lacks on a Pi.
# They are kept outside pip's folders, so an upgrade finds them again.

need_packages() {
    if [ "$(dpkg-query --show --showformat='${db:Status-Status}\n' "$@" 2>&1 | sort -u)" != installed ]; then
        apt-get update -qq
        DEBIAN_FRONTEND=noninteractive apt-get install -qq --yes "$@" >/dev/null
    fi
}

is_installed() {
    set -- "$prefix"/lib/python3*/site-packages/"$1"-*.dist-info
    [ -d "$1" ]
}

# pip notes it when a package came from a folder and not from an index.
has_own_brainflow() {
    set -- "$prefix"/lib/python3*/site-packages/brainflow-*.dist-info/direct_url.json
    [ -f "$1" ] && brainflow_loads
}

brainflow_loads() {
    "$prefix/bin/python" -c 'from brainflow import BoardShim; BoardShim.disable_board_logger()' 2>/dev/null
}

# Takes the version and a folder to work in. Its wheel has libraries for x86-64 alone.
build_brainflow() {
    kept=$prefix/native/brainflow-$1
    if [ "$(uname -m)" = x86_64 ] || [ -d "$kept" ]; then return; fi
    echo "Building BrainFlow $1 for this machine. That is slow, and needed only once."
    need_packages git cmake make g++ pkgconf libdbus-1-dev bluez
    git -c advice.detachedHead=false clone --quiet --depth 1 --branch "$1" \
        "${BRAINFLOW_REPOSITORY:-https://github.com/brainflow-dev/brainflow}" "$2" ||
        fail "BrainFlow's source could not be fetched; nothing has been replaced"
    if ! (cd "$2" && /usr/bin/python3 tools/build.py --ble --num-jobs 2) >"$2.log" 2>&1; then
        tail -n 20 "$2.log" >&2
        fail "BrainFlow could not be built; nothing has been replaced"
    fi
    mkdir -p "$kept.new"
    cp "$2"/python_package/brainflow/lib/*.so "$kept.new"
    mv "$kept.new" "$kept"
}

# Each file is replaced and not overwritten, since a running agent has it mapped.
place_brainflow() {
    kept=$prefix/native/brainflow-$1
    if [ -d "$kept" ]; then
        cp --remove-destination "$kept"/*.so "$("$prefix/bin/python" -c 'import sysconfig
print(sysconfig.get_path("purelib"))')/brainflow/lib"
    fi
    brainflow_loads || fail "BrainFlow's library does not load; remove $kept and run this again"
}

# Takes a folder to work in. mne-lsl's wheel has liblsl, and pylsl looks for it in $prefix/lib.
place_liblsl() {
    if "$prefix/bin/python" -c 'import pylsl' 2>/dev/null; then return; fi
    "$prefix/bin/pip" install --quiet --no-deps --only-binary :all: --target "$1" mne-lsl==1.14.0
    cp --remove-destination "$1"/mne_lsl/lsl/lib/liblsl.so* "$prefix/lib/liblsl.so"
    "$prefix/bin/python" -c 'import pylsl' || fail "liblsl does not load"
}
