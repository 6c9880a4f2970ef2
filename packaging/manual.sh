#!/usr/bin/env bash
# Usage: manual.sh PROGRAM SUMMARY OUTPUT
# Writes a compressed manual page from the program's own help, so that the two cannot differ.
set -euo pipefail
program=$1
name=$(basename "$program")

# Help, from standard input: a line at the margin is a paragraph, and an indented term has its text
# beside or below it.
to_roff() {
  sed -e 's/\\/\\e/g' -e 's/-/\\-/g' -e "s/'/\\\\(aq/g" | awk '
    /^$/ { print ".PP"; next }
    /^[A-Za-z ]+:$/ { examples = /^Example/; print ".PP\n.B " $0; next }
    examples && /^  / { print ".IP\n\\&" substr($0, 3); next }
    /^  [^ ]/ {
      term = substr($0, 3); text = ""
      if (match(term, /  +/)) { text = substr(term, RSTART + RLENGTH); term = substr(term, 1, RSTART - 1) }
      print ".TP\n\\fB" term "\\fR"
      if (text != "") print "\\&" text
      next
    }
    { sub(/^ +/, ""); print "\\&" $0 }'
}

commands() {
  local word
  for word in $("$program" complete '' | grep -vx 'use\|exit\|help'); do
    if "$program" "$word" --help | grep -x 'Commands:' >/dev/null; then
      "$program" complete "$word " | sed "s/^/$word /"
    else
      echo "$word"
    fi
  done
}

{
  echo ".TH ${name^^} 1 \"\" \"Coppice $("$program" --version | grep -o '[0-9.]*$')\""
  printf '.ad l\n.SH NAME\n%s \\- %s\n.SH DESCRIPTION\n' "$name" "$2"
  "$program" --help | to_roff
  if [[ $name == coppice ]]; then
    echo '.SH COMMANDS'
    commands | while read -ra words; do
      echo ".SS ${words[*]}"
      "$program" "${words[@]}" --help | sed '/^Global options:/,/^$/d' | to_roff
    done
  fi
  printf '.SH SEE ALSO\nThe manual in /usr/share/doc/coppice.\n'
} | gzip -9n >"$3"
