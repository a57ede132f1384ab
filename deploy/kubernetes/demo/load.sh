#!/bin/sh
# Usage: load.sh HOST FOLDER. Copies FOLDER into the bucket `images` of the SeaweedFS at HOST.
for _ in $(seq 60); do
  # The copy exits 0 even when it fails, so its output is read.
  log=$(weed filer.copy "$2" "http://$1:8888/buckets/images/" 2>&1)
  if echo "$log" | grep -q '^copied' && ! echo "$log" | grep -v '^copied' | grep -qiE 'error|fail'; then
    echo "loaded $(echo "$log" | grep -c '^copied') files"
    exit 0
  fi
  sleep 2
done
echo "could not load $2: $log" >&2
exit 1
