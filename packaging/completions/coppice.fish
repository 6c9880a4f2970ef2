complete -c coppice -f -a '(coppice complete -- (commandline -cp | string replace -r "^\s*\S+" "") 2>/dev/null | string match -rv "^(use|exit)\$")'
