#!/bin/sh
# Makes OUT/bayward-VERSION-PLATFORM.tar: every wheel and file that install.sh needs. Usage: bundle.sh [OUT]
# The wheels suit the processor, C library and Python (PYTHON) of the machine that runs this.
set -eu
out=$(realpath -m -- "${1:-dist}")
python=${PYTHON:-python3}
cd "$(dirname "$(readlink -f "$0")")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

mkdir -p "$out" "$work/bayward"
"$python" -m pip wheel --quiet --disable-pip-version-check --prefer-binary --constraint constraints.txt \
    --wheel-dir "$work/bayward/wheels" .
cp -R deploy configs "$work/bayward"
cp docs/deployment.md "$work/bayward/deploy"
"$python" -c 'import platform, sys; print("python%d.%d-%s" % (*sys.version_info[:2], platform.machine()))' \
    >"$work/bayward/PLATFORM"

cd "$work/bayward"
mv deploy/install.sh .
rm deploy/bundle.sh deploy/Containerfile deploy/compose.yaml
find . -type f -exec sha256sum {} + >../SHA256SUMS
mv ../SHA256SUMS .
name=bayward-$(basename wheels/bayward-*.whl | cut -d- -f2)-$(cat PLATFORM)
cd ..
mv bayward "$name"
tar --create --owner=0 --group=0 --file "$out/$name.tar" "$name"
echo "$out/$name.tar"
