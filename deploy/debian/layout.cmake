# CPack runs this on the staged files. Debian compresses man pages, and its zsh looks for packages'
# completion in a directory of its own.
file(GLOB shares ${CPACK_TEMPORARY_DIRECTORY}/*/usr/share)
foreach(share ${shares})
  file(GLOB pages ${share}/man/man1/*.1)
  execute_process(COMMAND gzip -9n ${pages} COMMAND_ERROR_IS_FATAL ANY)
  file(RENAME ${share}/zsh/site-functions ${share}/zsh/vendor-completions)
endforeach()
