#!/usr/bin/env bash
# Runs `make test` on the last commit inside another Debian release, for the QGIS that it carries. Needs root.
#   in_debian.sh RELEASE FOLDER [MAKE ARGUMENTS...]
# The release is installed in FOLDER the first time, from the mirror that apt uses here.
set -euo pipefail

release=$1 root=$(realpath -m "$2") project=$(realpath "$(dirname "$0")/..")
shift 2
[ "$(id -u)" = 0 ] || { echo "A chroot needs root: run this with sudo." >&2; exit 1; }

# Unpacks the release's own debootstrap in the folder given: that of an older release cannot install a newer one.
# apt keeps its lists in that folder too, so the machine's own sources stay as they are.
unpack_debootstrap() (
    cd "$1"
    mkdir -p lists/partial
    echo "deb [signed-by=$keyring] $mirror $release main" >sources.list
    apt=(apt-get -qq -o "Dir::Etc::SourceList=$1/sources.list" -o Dir::Etc::SourceParts=- -o "Dir::State::Lists=$1/lists"
        -o "Dir::Cache=$1" -o Dir::State::status=/dev/null -o APT::Sandbox::User=root)
    "${apt[@]}" update
    "${apt[@]}" download debootstrap
    dpkg-deb -x debootstrap_*.deb .
)

if [ ! -e "$root/ready" ]; then
    "$project/scripts/install_debian.sh" debian-archive-keyring gpgv wget
    keyring=/usr/share/keyrings/debian-archive-keyring.gpg
    mirror=$(apt-get indextargets --no-release-info --format '$(REPO_URI)' | grep -v security | sed -n 1p)
    installer=$(mktemp -d)
    trap 'rm -rf "$installer"' EXIT
    unpack_debootstrap "$installer"
    DEBOOTSTRAP_DIR=$installer/usr/share/debootstrap "$installer/usr/sbin/debootstrap" --keyring="$keyring" \
        --variant=minbase --include=make,git,ca-certificates "$release" "$root" "$mirror"
    touch "$root/ready"
fi
cp --dereference /etc/resolv.conf /etc/hosts /etc/ssl/certs/ca-certificates.crt "$root/etc/"
# The mirror is the same, so apt treats its dates as it does here. A snapshot's index is past its date of expiry.
apt-config dump Acquire::Check-Valid-Until Acquire::Check-Date >"$root/etc/apt/apt.conf.d/99mirror"
git init -q "$root/project"
git -C "$root/project" fetch -q "$project" HEAD
git -C "$root/project" checkout -q --force FETCH_HEAD
rm -rf "$root/data"

settings=(HOME=/root PATH=/usr/sbin:/usr/bin:/sbin:/bin LANG=C.UTF-8 PIP_CERT=/etc/ca-certificates.crt)
if [ -n "${HEDONIC_DATA:-}" ]; then
    cp -r "$HEDONIC_DATA" "$root/data"
    settings+=(HEDONIC_DATA=/data)
fi
for name in http_proxy https_proxy PIP_INDEX_URL OPENBLAS_CORETYPE; do
    [ -z "${!name:-}" ] || settings+=("$name=${!name}")
done
# The mounts are private to this run, so deleting FOLDER later cannot reach the machine's own /dev.
unshare --mount sh -c 'mount -t proc proc "$0/proc" && mount --rbind /dev "$0/dev" && exec chroot "$0" "$@"' \
    "$root" env -i "${settings[@]}" make -C /project test "$@"
