# shellcheck shell=bash
_coppice_server() {
  [[ $2 == -* ]] || return
  mapfile -t COMPREPLY < <("$1" --help | grep -o -- '^  --[a-z-]*' | cut -c 3- | grep -- "^$2")
}
complete -o default -F _coppice_server coppice-server
