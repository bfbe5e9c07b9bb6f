#include "core/log/fields.h"

#include <stdio.h>
#include <stdlib.h>

#include "core/base/mem.h"
#include "core/log/headers.h"

/* Each role's name for --field, and the names that it is known by, best first. Nested JSON names
 * run together. The format compiler turns other servers' directives into nginx's names. */
static const struct {
    const char *role, *names;
} known[FIELD_NAMED] = {
    [FIELD_TIME] = {"time",
                    "msec edgestarttimestamp reqtimesec ts timestamp timeiso8601 timelocal "
                    "time datetime startutc starttime epoch unixtime times timesec "
                    "timestamps timeutc timestamputc eventtime clocktime reqtime t "
                    "edgeendtimestamp relativeunix dateaccess timegenerated timegeneratedutc"},
    [FIELD_TIME_MS] = {NULL, "timems timestampms tsms epochms timemillis"},
    [FIELD_TIME_US] = {NULL, "timeus timestampus tsus timemicros"},
    [FIELD_TIME_NS] = {NULL, "timens timestampns tsns"},
    [FIELD_DATE] = {"date", "date"},
    [FIELD_KEY] = {"key", "key cachekey objid objectid objectkey urlhash hashedpathquery "
                          "hashedhostpathquery"},
    [FIELD_URL] = {"url",
                   "requesturi clientrequesturi url requesturl csuri urloriginal urlfull "
                   "httprequestrequesturl requrl httpurl xenvoyoriginpath xenvoyoriginalpath "
                   "pathandquery"},
    [FIELD_REQUEST] = {"request", "request requestline req"},
    [FIELD_PATH] = {"path", "uri csuristem reqpath path requestpath clientrequestpath urlpath "
                            "documenturi object obj resource file filename id item lbn"},
    [FIELD_QUERY] =
        {"query", "args querystring query csuriquery querystr urlquery requestquery requestargs"},
    [FIELD_HOST] = {"host", "cshost vhost virtualhost urldomain domain domainname authority"},
    [FIELD_METHOD] = {"method", "requestmethod method csmethod clientrequestmethod reqmethod "
                                "httpmethod httprequestmethod httprequestrequestmethod verb"},
    [FIELD_STATUS] =
        {"status",
         "status scstatus edgeresponsestatus statuscode responsestatus "
         "httpstatus responsecode httpresponsestatuscode httprequeststatus httpstatuscode "
         "downstreamstatus respstatus response code"},
    [FIELD_BYTES] = {"bytes", "bodybytessent edgeresponsebodybytes bytes bytessent scbytes "
                              "edgeresponsebytes responsebodysize responsesize responsebytes "
                              "bodybytes sentbytes respbytes bytesout httpresponsebodybytes "
                              "httprequestresponsesize downstreamcontentsize networkbyteswritten "
                              "bodysentbytes respbodysize"},
    [FIELD_SIZE] = {"size", "objsize objectsize objectbytes filesize"},
    [FIELD_PLAIN_SIZE] = {NULL, "size sizebytes sizeinbytes sizeb length len"},
    [FIELD_ORIGIN_LENGTH] = {NULL, "upstreamhttpcontentlength upstreamcontentlength"},
    [FIELD_CONTENT_LENGTH] =
        {"content-length", "senthttpcontentlength contentlength sccontentlen "
                           "rspcontentlen respheaderscontentlength responseheaderscontentlength"},
    [FIELD_CONTENT_RANGE] =
        {"content-range",
         "senthttpcontentrange contentrange respheaderscontentrange responseheaderscontentrange"},
    [FIELD_RANGE] = {"range", "rangestart scrangestart httprange range requestheadersrange"},
    [FIELD_CACHE] =
        {"cache",
         "upstreamcachestatus varnishhandling cachecachestatus cachestatus "
         "xedgeresponseresulttype responseresulttype xedgeresulttype edgeresulttype resulttype "
         "xedgedetailedresulttype cache cacheresult cachestate handling varnishhitmiss hitmiss "
         "cachehit iscachehit fastlyiscachehit hit cached iscached fromcache httprequestcachehit "
         "xcache xcachestatus xproxycache cfcachestatus senthttpxcache senthttpxcachestatus "
         "senthttpcachestatus senthttpxproxycache respheaderscachestatus respheadersxcache "
         "respheadersxcachestatus downstreamcachestatus downstreamxcache responsestate respstate "
         "fastlyinfostate fastlycachestate upstreamcache srcachefetchstatus"},
    [FIELD_CACHEABLE] = {"cacheable", "cacheable"},
    [FIELD_CACHE_CONTROL] =
        {"cache-control",
         "senthttpcachecontrol cachecontrol "
         "upstreamhttpcachecontrol respheaderscachecontrol responseheaderscachecontrol"},
    [FIELD_TTL] = {"ttl", "ttl ttls maxage maxagesec"},
    [FIELD_TYPE] = {"type", "senthttpcontenttype contenttype sccontenttype rspcontenttype "
                            "edgeresponsecontenttype respheaderscontenttype responsecontenttype "
                            "upstreamhttpcontenttype mimetype mime"},
    [FIELD_CLASS] = {"class", "class trafficclass"},
    [FIELD_UPSTREAM] = {"upstream",
                        "upstreamaddr upstream upstreamaddress originip serviceaddr upstreamhost"},
    [FIELD_UPSTREAM_LENGTH] = {"upstream-length", "upstreamresponselength origincontentsize"},
    [FIELD_UPSTREAM_BYTES] = {"upstream-bytes",
                              "upstreambytesreceived httprequestcachefillbytes cachefillbytes"},
    [FIELD_LOOKUP] = {NULL, "httprequestcachelookup cachelookup"},
    [FIELD_VALIDATED] =
        {NULL, "httprequestcachevalidatedwithoriginserver cachevalidatedwithoriginserver"},
    [FIELD_IS_EDGE] = {"is-edge", "isreceivedfromclient fastlyisedge isedge varnishside"},
    [FIELD_IS_SHIELD] = {"is-shield",
                         "fastlyisshield isshield ismidgress fastlyffvisitsthisservice"},
    [FIELD_SERVER] = {NULL, "srvname backendserver server"},
    [FIELD_CACHE_SERVER] =
        {"server", "cacheserver edgeserver serverid serveridentity serverhostname node nodename "
                   "hostname machine instance edge xedgelocation edgecolocode pop"},
    [FIELD_REQUEST_HEADERS] = {NULL, "capturedrequestheaders"},
    [FIELD_RESPONSE_HEADERS] = {NULL, "capturedresponseheaders"},
    [FIELD_CACHE_IDENTIFIER] = {NULL, "cacheidentifier"},
    [FIELD_IDENT] = {NULL, "logname ident rfc931 authuser"},
    [FIELD_BARE_HOST] = {NULL, "host"},
    [FIELD_SERVER_NAME] = {NULL, "servername"},
    [FIELD_REQUEST_HOST] =
        {NULL, "xhostheader hostheader clientrequesthost reqhost requesthost httphost"},
    [FIELD_MESSAGE] = {NULL,
                       "log message line textpayload raw resultraw sourcemessage eventoriginal "
                       "attributesmessage bodystringvalue body content msg"},
    [FIELD_FRONT] = {NULL, "combinedfront"},
    [FIELD_MIDDLE] = {NULL, "combinedmiddle"},
    [FIELD_REST] = {NULL, "combinedrest"},
};

/* Keeps the letters, in lower case, and the digits. */
static void simplify(span name, char out[FIELD_NAME_BYTES])
{
    size_t length = 0;
    for (size_t i = 0; i < name.length && length < FIELD_NAME_BYTES - 1; i++)
        if (is_letter(name.text[i]) || is_digit(name.text[i]) || name.text[i] & 0x80)
            out[length++] = to_lower(name.text[i]);
    out[length] = '\0';
}

/* A header may be asked for by its own name. */
static bool is_called(const char *name, const char *asked)
{
    static const char *const prefixes[] = {"", "http", "senthttp", "requestheaders", "respheaders"};
    for (size_t i = 0; i < COUNT_OF(prefixes); i++)
        if (span_starts(span_of(name), prefixes[i]) && !strcmp(name + strlen(prefixes[i]), asked))
            return *asked;
    return false;
}

static field_meaning meaning_of(const field_names *names, const char *simple)
{
    field_meaning meaning = {0};
    for (size_t i = 0; i < names->named_count && !meaning.named; i++)
        if (is_called(simple, names->named[i]))
            meaning.named = (uint8_t)(FIELD_NAMED + i);
    for (size_t i = 0; i < names->mapping_count && !meaning.role; i++)
        if (!names->mappings[i].column && is_called(simple, names->mappings[i].name))
            meaning.role = (uint8_t)names->mappings[i].role;
    /* Each unreadable line is tried as a header, so most "names" are numbers: skip those. */
    for (unsigned role = FIELD_TIME; role < FIELD_NAMED && !meaning.role && is_letter(*simple);
         role++)
        if (!(names->mapped & FIELD_BIT(role)) &&
            (meaning.rank = (uint8_t)word_position(known[role].names, simple)))
            meaning.role = (uint8_t)role;
    return meaning;
}

static bool is_camel_case(span name)
{
    for (size_t i = 1; i < name.length; i++)
        if (name.text[i - 1] >= 'a' && to_lower(name.text[i]) != name.text[i])
            return true;
    return false;
}

field_meaning fields_lookup(const field_names *names, span name)
{
    /* JSON objects that shippers and clouds put around all of a line's own fields. */
    static const char *const envelopes[] = {"properties", "fields", "jsonpayload", "nginx"};
    char simple[FIELD_NAME_BYTES];
    simplify(name, simple);
    field_meaning meaning = meaning_of(names, simple);
    for (size_t i = 0; i < COUNT_OF(envelopes) && !meaning.role && !meaning.named; i++)
        if (span_starts(span_of(simple), envelopes[i]))
            meaning = meaning_of(names, simple + strlen(envelopes[i]));
    /* Azure's Log Analytics adds a letter for the type of each column. */
    if (!meaning.role && !meaning.named &&
        (span_ends(name, "_s") || span_ends(name, "_b") || span_ends(name, "_d")) &&
        is_camel_case(name)) {
        simplify((span){name.text, name.length - 2}, simple);
        meaning = meaning_of(names, simple);
    }
    return meaning;
}

static field_role role_called(span name)
{
    for (unsigned role = FIELD_TIME; role < FIELD_NAMED; role++)
        if (known[role].role && span_is(name, known[role].role))
            return role;
    return FIELD_NONE;
}

/* The roles that would compete with one that the user has mapped. */
static uint64_t rivals(field_role role)
{
    if (role == FIELD_TIME)
        return FIELDS_TIME & ~FIELD_BIT(FIELD_DATE);
    if (role == FIELD_URL || role == FIELD_PATH)
        return FIELDS_OBJECT & ~FIELD_BIT(FIELD_REQUEST);
    if (role == FIELD_IS_EDGE || role == FIELD_IS_SHIELD)
        return FIELD_BIT(FIELD_IS_EDGE) | FIELD_BIT(FIELD_IS_SHIELD);
    return role == FIELD_HOST ? FIELDS_HOST : FIELD_BIT(role);
}

bool fields_map(field_names *names, const char *text, error *err)
{
    const char *equals = strchr(text, '=');
    field_role role = equals ? role_called(span_between(text, equals)) : FIELD_NONE;
    if (!role) {
        char list[512];
        int length = 0;
        for (unsigned r = FIELD_TIME; r < FIELD_NAMED; r++)
            if (known[r].role)
                length += snprintf(list + length, sizeof list - length, " %s", known[r].role);
        return error_usage(err,
                           "--field '%.80s': write ROLE=NAME, such as time=when. The roles are:%s",
                           text, list);
    }
    if (names->mapping_count == FIELD_MAPPING_LIMIT)
        return error_usage(err, "--field is given more than %d times", FIELD_MAPPING_LIMIT);
    const char *name = equals + 1;
    size_t at = names->mapping_count++;
    simplify(span_of(name), names->mappings[at].name);
    names->mappings[at].role = role;
    names->mapped |= rivals(role);
    if (!*name || name[strspn(name, "0123456789")])
        return true;
    names->mappings[at].column = strtoul(name, NULL, 10);
    return names->mappings[at].column ||
           error_usage(err, "--field '%.80s': columns count from 1", text);
}

bool fields_are_numbered(const field_names *names)
{
    for (size_t i = 0; i < names->mapping_count; i++)
        if (names->mappings[i].column)
            return true;
    return false;
}

field_role fields_ask(field_names *names, span name)
{
    field_role role = role_called(name);
    if (role >= FIELD_CACHE || role == FIELD_STATUS || role == FIELD_METHOD)
        return role;
    char simple[FIELD_NAME_BYTES];
    simplify(name, simple);
    size_t i = 0;
    while (i < names->named_count && strcmp(names->named[i], simple) != 0)
        i++;
    if (i == FIELD_NAMED_LIMIT)
        return FIELD_NONE;
    memcpy(names->named[i], simple, strlen(simple) + 1);
    names->named_count += i == names->named_count;
    return FIELD_NAMED + i;
}

field_role fields_public_role(field_role role)
{
    return role < FIELD_NAMED && known[role].role ? role
           : FIELD_BIT(role) & FIELDS_TIME        ? FIELD_TIME
           : FIELD_BIT(role) & FIELDS_HOST        ? FIELD_HOST
           : role == FIELD_PLAIN_SIZE             ? FIELD_BYTES
           : FIELD_BIT(role) & FIELDS_AMOUNT      ? FIELD_SIZE
                                                  : FIELD_NONE;
}

const char *fields_role_name(field_role role)
{
    return role < FIELD_NAMED && known[role].role ? known[role].role : "field";
}
