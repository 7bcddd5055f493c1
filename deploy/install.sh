#!/bin/sh
# Installs or upgrades Bayward from the bundle that holds this script. It uses no network, and starts nothing.
#
#   ./install.sh                 into /opt/bayward, with users, units and /etc/bayward (needs root)
#   ./install.sh --prefix DIR    the program alone, into DIR
#
# PYTHON names the interpreter: the version that made the bundle, in a place that every user can read.
set -eu
umask 022
bundle=$(dirname "$(readlink -f "$0")")
python=${PYTHON:-python3}

refuse() {
    echo "install.sh: $1" >&2
    exit 2
}

if [ $# -eq 0 ]; then
    prefix=/opt/bayward system=yes
    [ "$(id -u)" -eq 0 ] || refuse "installing the services needs root. For the program alone, give --prefix DIR"
elif [ $# -eq 2 ] && [ "$1" = --prefix ] && [ -n "$2" ]; then
    prefix=$(realpath -m -- "$2") system=
else
    refuse "usage: install.sh [--prefix DIR]"
fi

[ -f "$bundle/SHA256SUMS" ] || refuse "$bundle is not a bundle. Make one with 'make bundle'"
(cd "$bundle" && sha256sum --check --quiet SHA256SUMS) || refuse "the bundle is damaged. Copy it again"
command -v "$python" >/dev/null || refuse "there is no $python. Set PYTHON"
platform=$("$python" -c 'import platform, sys; print("python%d.%d-%s" % (*sys.version_info[:2], platform.machine()))')
[ "$platform" = "$(cat "$bundle/PLATFORM")" ] ||
    refuse "the bundle is for $(cat "$bundle/PLATFORM"), but $python is $platform. Set PYTHON, or make another bundle"
if [ -n "$system" ]; then
    case $("$python" -c 'import os, sys; print(os.path.realpath(sys.executable))') in
    /root/* | /home/*) refuse "$python lies in a home folder, which the services cannot see. Set PYTHON" ;;
    esac
fi

# Numba does not notice a change in a kernel that another file calls, so no two installs share a folder.
mkdir -p "$prefix/releases"
release=$(mktemp -d "$prefix/releases/$(date -u +%Y%m%dT%H%M%SZ).XXX")
trap 'rm -rf "$release"' EXIT
trap 'exit 1' HUP INT TERM
"$python" -m venv "$release" || refuse "$python cannot make a virtual environment. On Debian, install python3-venv"
"$release/bin/python" -m pip --isolated install --quiet --disable-pip-version-check --no-cache-dir --no-index \
    --no-deps "$bundle"/wheels/*.whl
cp -R "$bundle/deploy" "$bundle/configs" "$release"
install -m 755 "$bundle/deploy/run-service" "$release"
NUMBA_CACHE_DIR="$release/kernels" "$release/bin/bayward" warm
chmod -R u=rwX,go=rX "$release"
sync -f "$release"
trap - EXIT
ln -sfn "$release" "$prefix/current.new"
mv -T "$prefix/current.new" "$prefix/current"
echo "Installed $("$release/bin/bayward" --version) as $prefix/current."
[ -n "$system" ] || exit 0

mkdir -p /etc/bayward /usr/local/bin
ln -sfn "$prefix/current/bin/bayward" /usr/local/bin/bayward
for service in gateway locator; do
    user=bayward-$service
    id "$user" >/dev/null 2>&1 ||
        useradd --system --user-group --no-create-home --home-dir "/var/lib/$user" --shell /usr/sbin/nologin "$user"
    install -d -m 750 -o "$user" -g "$user" "/var/lib/$user"
    install -d -m 750 -g "$user" "/etc/bayward/$service-tls"
    [ -e "/etc/bayward/$service.env" ] || install -m 600 "$release/deploy/$service.env" /etc/bayward
    install -m 644 "$release/deploy/$user.service" /etc/systemd/system
done
[ ! -d /run/systemd/system ] || systemctl daemon-reload
echo "Fill in /etc/bayward, then enable or restart the service. See $prefix/current/deploy/deployment.md."
