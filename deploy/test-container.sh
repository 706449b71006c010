#!/usr/bin/env bash
# Builds the real Dockerfile without a Docker engine or an image registry, and asks the image for a
# prediction. Needs root on Debian. The container shares this machine's network and uses port 8000.
set -euo pipefail
cd "$(dirname "$0")/.."

if ! command -v buildah >/dev/null || ! command -v debootstrap >/dev/null; then
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq buildah debootstrap >/dev/null
fi

work=$(mktemp -d)
service=
trap '[ -z "$service" ] || kill "$service" 2>/dev/null; wait; rm -rf --one-file-system "$work"' EXIT
export STORAGE_DRIVER=vfs BUILDAH_ISOLATION=chroot
store=(buildah --root "$work/images" --runroot "$work/state")

echo "Making a base image"
suite=$(. /etc/os-release && echo "$VERSION_CODENAME")
# shellcheck disable=SC2016
mirror=$(apt-get indextargets --no-release-info --format '$(REPO_URI)' "Release: $suite" | sed -n 1p)
debootstrap --variant=minbase --include=python3,python3-venv,ca-certificates "$suite" "$work/base" "$mirror" >"$work/log" ||
  { tail "$work/log"; exit 1; }
base=$("${store[@]}" from scratch)
"${store[@]}" add --quiet "$base" "$work/base" / >/dev/null
"${store[@]}" commit --quiet --rm "$base" maxlin-base >/dev/null

echo "Building the Dockerfile"
# The build borrows this machine's package index and certificates. Neither stays in the image.
printf '[global]\ncert = /etc/ssl/certs/ca-certificates.crt\n' >"$work/pip.conf"
if index=${PIP_INDEX_URL:-$(python3 -m pip config get global.index-url 2>/dev/null)}; then
  echo "index-url = $index" >>"$work/pip.conf"
fi
"${store[@]}" build --quiet --format docker --build-arg BASE=maxlin-base --tag maxlin \
  --volume "$work/pip.conf:/etc/pip.conf:ro" --volume /etc/ssl/certs:/etc/ssl/certs:ro . >/dev/null

echo "Running it"
container=$("${store[@]}" from maxlin)
mkdir "$work/empty"
# These are the only folders that the image's user may write to.
inside=("${store[@]}" run --volume "$work/empty:/tmp:ro" --volume "$work/empty:/var/tmp:ro"
  --volume "$work/empty:/var/lib/maxlin:ro" "$container" --)
setting() { "${store[@]}" inspect --type image --format "{{range .Docker.Config.$1}}{{println .}}{{end}}" maxlin | grep .; }
mapfile -t command < <(setting Cmd)
mapfile -t health < <(setting Healthcheck.Test | tail -n +2)

[ "$("${inside[@]}" id -u)" != 0 ]
if "${inside[@]}" "${health[@]}" 2>/dev/null; then
  echo "Something listens on port 8000 already." >&2
  exit 1
fi
"${inside[@]}" "${command[@]}" --host 127.0.0.1 >"$work/service.log" 2>&1 &
service=$!
for _ in $(seq 60); do
  "${inside[@]}" "${health[@]}" 2>/dev/null && break
  sleep 1
done
"${inside[@]}" "${health[@]}" || { cat "$work/service.log"; exit 1; }
# The watcher's commands are Compose's, but it reads the feed from its file.
"${store[@]}" run --workingdir /var/lib/maxlin "$container" -- sh -ec '
  python -c "import paho.mqtt.client"
  maxlin example .
  maxlin fit series.csv --stations stations.csv -o daily.json
  maxlin watch daily.json --at dams.csv --thresholds 40 --state watch.db --url http://127.0.0.1:8000 <feed.csv
' | tee "$work/events" | tail -n 3
grep -q '"kind":"alarm"' "$work/events"
echo "The container predicts."
