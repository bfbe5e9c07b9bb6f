#include "core/log/headers.h"

#include "core/base/mem.h"

enum { TEXT_BYTES = 256 };

typedef struct {
    const char *part;
    int meaning;
} keyword;

static void lower(span s, char out[TEXT_BYTES])
{
    size_t length = 0;
    for (size_t i = 0; i < s.length && length < TEXT_BYTES - 1; i++)
        if (s.text[i] != '\\')
            out[length++] = to_lower(s.text[i]);
    out[length] = '\0';
}

size_t word_position(const char *list, const char *word)
{
    size_t length = strlen(word), place = 1;
    for (const char *p = list; length && (p = strstr(p, word)); p++) {
        if ((p > list && p[-1] != ' ') || (p[length] && p[length] != ' '))
            continue;
        while (list < p)
            place += *list++ == ' ';
        return place;
    }
    return 0;
}

const char *content_kind_name(content_kind kind)
{
    static const char *const names[] = {"web", "image", "video", "download", "default"};
    return names[kind];
}

content_kind content_kind_of_type(span type)
{
    static const keyword parts[] = {
        {"image/", CONTENT_IMAGE},     {"video/", CONTENT_VIDEO},
        {"audio/", CONTENT_VIDEO},     {"mpegurl", CONTENT_VIDEO},
        {"dash+xml", CONTENT_VIDEO},   {"/mp4", CONTENT_VIDEO},
        {"sstr+xml", CONTENT_VIDEO},   {"/vtt", CONTENT_VIDEO},
        {"text/", CONTENT_WEB},        {"font", CONTENT_WEB},
        {"script", CONTENT_WEB},       {"json", CONTENT_WEB},
        {"/xml", CONTENT_WEB},         {"+xml", CONTENT_WEB},
        {"/wasm", CONTENT_WEB},        {"application/", CONTENT_DOWNLOAD},
        {"binary/", CONTENT_DOWNLOAD},
    };
    char text[TEXT_BYTES];
    lower(type, text);
    text[strcspn(text, ";")] = '\0';
    for (size_t i = 0; i < COUNT_OF(parts); i++)
        if (strstr(text, parts[i].part))
            return parts[i].meaning;
    return CONTENT_UNKNOWN;
}

const char *content_kind_extensions(content_kind kind)
{
    static const char *const lists[] = {
        [CONTENT_WEB] = "html htm xhtml shtml php asp aspx jsp cgi css js mjs json xml rss atom "
                        "txt map wasm woff woff2 ttf otf eot",
        [CONTENT_IMAGE] = "jpg jpeg png gif webp avif svg ico bmp tif tiff heic heif jxl xbm",
        [CONTENT_VIDEO] = "mp4 m4s m4v m4a ts m2ts m3u8 mpd webm mkv mov avi flv f4v wmv mpg mpeg "
                          "ogv 3gp cmfv cmfa ismv isma vtt mp3 aac ogg opus flac wav",
        [CONTENT_DOWNLOAD] = "bin zip gz tgz bz2 xz zst 7z rar tar exe msi msu cab dmg pkg deb rpm "
                             "apk ipa iso img jar whl gem pak patch pdf doc docx xls xlsx ppt pptx",
    };
    return lists[kind];
}

content_kind content_kind_of_extension(span extension)
{
    char text[TEXT_BYTES];
    lower(extension, text);
    content_kind kind = 0;
    while (kind < CONTENT_UNKNOWN && !word_position(content_kind_extensions(kind), text))
        kind++;
    return kind;
}

static uint64_t seconds_at(const char *p)
{
    uint64_t seconds = 0;
    for (p += *p == '"'; is_digit(*p) && seconds <= CONTROL_TTL_MASK; p++)
        seconds = seconds * 10 + (uint64_t)(*p - '0');
    return CONTROL_HAS_TTL | (seconds < CONTROL_TTL_MASK ? seconds : CONTROL_TTL_MASK);
}

uint64_t cache_control_read(span header)
{
    char text[TEXT_BYTES], *rest;
    uint64_t limits = 0, shared = 0, general = 0;
    lower(header, text);
    /* Squid and Traffic Server write a space as %20. */
    for (char *p = text; (p = strstr(p, "%20"));)
        memset(p, ' ', 3);
    /* The quotes between the strings of a JSON array. */
    for (char *p = text; (p = strchr(p, '"')); p++)
        if (p[1] == ',' || (p > text && (p[-1] == ',' || p[-1] == ' ')))
            *p = ' ';
    for (char *word = strtok_r(text, ", ;", &rest); word; word = strtok_r(NULL, ", ;", &rest)) {
        /* With an argument, private and no-cache concern only the headers that they name. */
        size_t place = word_position("no-store private no-cache", word);
        if (place)
            limits |= CONTROL_NO_STORE << (place - 1);
        else if (span_starts(span_of(word), "s-maxage="))
            shared = seconds_at(word + strlen("s-maxage="));
        else if (span_starts(span_of(word), "max-age="))
            general = seconds_at(word + strlen("max-age="));
    }
    uint64_t ttl = shared ? shared : general;
    return limits | ttl | (ttl == CONTROL_HAS_TTL ? CONTROL_ZERO_TTL : 0);
}
