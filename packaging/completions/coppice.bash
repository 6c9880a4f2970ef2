# shellcheck shell=bash
# The candidates may be keys, so they are quoted and never expanded.
_coppice() {
  local line=${COMP_LINE:0:COMP_POINT} word typed kept=
  COMPREPLY=()
  # Bash replaces only what follows a word's last colon or equals sign.
  typed=${line##* }
  [[ $typed != *[\"\'\\]* && $typed == *"$2" ]] && kept=${typed%"$2"}
  while IFS= read -r word; do
    [[ $word == */ ]] && compopt -o nospace 2>/dev/null
    COMPREPLY+=("$(printf %q "${word#"$kept"}")")
  done < <("$1" complete -- "${line#* }" 2>/dev/null | grep -vx 'use\|exit')
}
complete -F _coppice coppice
