#include "core/net/token.h"

#include <stdlib.h>
#include <string.h>

#define BLANKS " \t\r\n"

enum { MAX_FILE_BYTES = 4096 };

bool token_read(buffer *token, const char *path, const char *variable, error *err)
{
    AUTO(buffer) file = {0};
    if (path && !buffer_read_file(&file, path, MAX_FILE_BYTES, err))
        return false;
    const char *text = path ? file.data : getenv(variable);
    if (!text || (!path && !*text))
        return true;
    text += strncmp(text, "\xef\xbb\xbf", 3) == 0 ? 3 : 0;
    text += strspn(text, BLANKS);
    size_t length = 0;
    while (text[length] > ' ' && text[length] < 127)
        length++;
    buffer_append(token, text, length);
    /* A file in UTF-16 would otherwise pass as its first letter. */
    if (!length || text[length + strspn(text + length, BLANKS)] ||
        (path && strlen(file.data) != file.length))
        return error_usage(err,
                           "%s%s: a token is one word of printable ASCII. Make one with "
                           "`openssl rand -hex 32`",
                           path ? "" : "$", path ? path : variable);
    return true;
}
