#!/bin/sh
# Publishes a file's lines as if sensors sent them:   feed.sh mqtt://HOST:PORT FILE SECONDS_BETWEEN
set -eu

# A watcher's first event says that it listens. Before its first start, a broker keeps nothing for it.
until mosquitto_sub -L "$1/maxlin/events" -C 1 >/dev/null; do sleep 1; done

while IFS= read -r line; do
  echo "$line"
  sleep "$3"
done <"$2" | mosquitto_pub -L "$1/rain/simulated" -q 1 -l
