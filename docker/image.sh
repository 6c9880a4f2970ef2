#!/usr/bin/env bash
# Builds the image and tries it: write, stop, start again on the same volume, read. `./dev image`
# calls it with docker or buildah. The second needs root, but neither an engine nor a registry.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
tool=$1
name=coppice-trial-$$
scratch=$(mktemp -d)

fail() {
  echo "The image is faulty: $1" >&2
  exit 1
}

if [[ $tool == docker ]]; then
  clean() { docker rm -f "$name" && docker volume rm "$name"; }
  build() { docker build -f docker/Dockerfile -t coppice .; }
  serve() { docker run --rm --name "$name" --network none -v "$name:/data" "$@" coppice; }
  inside() { docker exec "$name" "$@"; }
  stop() { docker stop "$name" >/dev/null; }
else
  export BUILDAH_ISOLATION=chroot STORAGE_DRIVER=vfs
  base=docker.io/library/debian:bookworm-slim
  # The container shares this machine's network, so it gets a free loopback port.
  own=(-e COPPICE_LISTEN=127.0.0.1:0)
  clean() { stop || true; buildah rm "$name"; }
  build() {
    if ! buildah inspect --type image "$base" >/dev/null 2>&1; then
      local sources
      mapfile -t sources < <(find /etc/apt/sources.list* -type f \( -name '*.list' -o -name '*.sources' \))
      mmdebstrap --variant=apt bookworm "$scratch/base.tar" "${sources[@]}"
      buildah from --name "$name" scratch
      buildah add "$name" "$scratch/base.tar" /
      buildah commit --rm "$name" "$base"
    fi
    buildah bud --pull-never --format docker -f docker/Dockerfile -t coppice .
    buildah from --pull-never --name "$name" coppice
    # Or buildah would mount a volume of its own over ours.
    buildah config --volume /data- "$name"
    install -d -o 7450 -g 7450 "$scratch/data"
  }
  serve() {
    # shellcheck disable=SC2016  # The container's shell expands it.
    buildah run -v "$scratch/data:/data" "$@" ${1:+"${own[@]}"} "$name" -- \
      sh -c 'echo $$ >/data/pid && exec coppice-server'
  }
  inside() {
    buildah run -e COPPICE_TOKEN=trial -e "COPPICE_ADDRESS=$(sed -n 's/.*listening on //p' "$scratch/log")" \
      "$name" -- "$@"
  }
  stop() { kill -TERM "$(cat "$scratch/data/pid")" && rm "$scratch/data/pid"; }
fi
trap 'clean >/dev/null 2>&1 || true; rm -rf "$scratch"' EXIT

# while_serving COMMAND...: starts the server, runs the command in its container, and stops it.
while_serving() {
  : >"$scratch/log"
  serve -e COPPICE_TOKEN=trial >>"$scratch/log" 2>&1 &
  local server=$! tries=0
  until grep -q 'listening on' "$scratch/log"; do
    ((++tries < 300)) || fail "it did not start: $(cat "$scratch/log")"
    sleep 0.1
  done
  inside health-check >&2 || fail "its health check fails"
  [[ $(inside id -u) != 0 ]] || fail "it runs as root"
  inside "$@"
  stop
  wait "$server" || fail "it did not stop cleanly: $(cat "$scratch/log")"
}

build
! serve >"$scratch/log" 2>&1 || fail "it starts without a token"
grep -q 'COPPICE_TOKEN.*COPPICE_INSECURE=1' "$scratch/log" || fail "it does not say what to set"
while_serving coppice put greeting hello
while_serving coppice get greeting >"$scratch/value"
[[ $(cat "$scratch/value") == hello ]] || fail "it lost a write"
echo "The image 'coppice' is built, and kept a write across a restart."
