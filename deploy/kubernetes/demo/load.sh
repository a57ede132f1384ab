#!/bin/sh
# Usage: load.sh HOST FOLDER. Copies FOLDER into the bucket `images` of the SeaweedFS at HOST.
for _ in $(seq 60); do
  # The copy can fail and still exit 0, but it is silent only when it succeeds.
  if log=$(weed filer.copy "$2" "http://$1:8888/buckets/images/" 2>&1) && [ -z "$log" ]; then
    echo "loaded $2"
    exit 0
  fi
  sleep 1
done
echo "could not load $2: $log" >&2
exit 1
