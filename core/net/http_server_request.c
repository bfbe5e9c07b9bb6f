/* One request: its route, its body and its answer. */
#include "core/net/http_server_parts.h"

#include <assert.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "core/base/mem.h"
#include "core/base/units.h"

const char *http_request_path(const http_request *request)
{
    return request->path;
}

const buffer *http_request_body(const http_request *request)
{
    return &request->body;
}

const char *http_request_header(const http_request *request, const char *name)
{
    return MHD_lookup_connection_value(request->connection, MHD_HEADER_KIND, name);
}

const http_parameter *http_request_parameters(const http_request *request)
{
    return request->parameters;
}

bool http_request_options(const http_request *request, option_set *set, error *err)
{
    for (const http_parameter *p = request->parameters; p->name; p++)
        if (!options_assign_remote(set, p->name, p->value, err))
            return false;
    const text_list *repeats = options_repeats(set);
    return !repeats->count || error_usage(err, "%s", repeats->items[0] + strlen("--"));
}

void http_answer_header(http_request *request, const char *name, const char *value)
{
    text_list_add(&request->headers, name);
    text_list_add(&request->headers, value);
}

static void set_answer(http_request *request, unsigned status, const char *content_type,
                       struct MHD_Response *response)
{
    assert(!request->status && status < HTTP_STATUSES);
    request->status = status;
    request->response = response;
    request->server->answers[status]++;
    http_answer_header(request, "Content-Type", content_type);
    http_answer_header(request, "X-Content-Type-Options", "nosniff");
    if (status == MHD_HTTP_SERVICE_UNAVAILABLE)
        http_answer_header(request, "Retry-After", "1");
    char **header = request->headers.items;
    for (size_t i = 0; response && i < request->headers.count; i += 2)
        MHD_add_response_header(response, header[i], header[i + 1]);
    if (request->suspended) {
        MHD_resume_connection(request->connection);
        http_server_wake(request->server);
    }
}

void http_answer(http_request *request, unsigned status, const char *content_type,
                 const void *bytes, size_t length)
{
    set_answer(request, status, content_type,
               MHD_create_response_from_buffer(length, (void *)bytes, MHD_RESPMEM_MUST_COPY));
}

static int append_json(const char *bytes, size_t length, void *out)
{
    buffer_append(out, bytes, length);
    return 0;
}

void http_answer_json(http_request *request, unsigned status, json_t *json)
{
    AUTO(buffer) text = {0};
    json_dump_callback(json, append_json, &text,
                       JSON_COMPACT | JSON_ENCODE_ANY | JSON_REAL_PRECISION(12));
    json_decref(json);
    buffer_append(&text, "\n", 1);
    http_answer(request, status, "application/json", text.data, text.length);
}

void http_answer_error(http_request *request, unsigned status, const char *format, ...)
{
    char raw[2048], text[2048];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(raw, sizeof raw, format, arguments);
    va_end(arguments);
    /* A message may have several lines, as when it points into a mix. */
    size_t used = 0;
    for (char *rest = raw; rest && used + 1 < sizeof text;) {
        if (rest != raw)
            text[used++] = '\n';
        const char *line = strsep(&rest, "\n");
        text_clean(text + used, sizeof text - used, line, strlen(line));
        used += strlen(text + used);
    }
    http_answer_json(request, status, json_pack("{ss}", "error", text));
}

static ssize_t read_block(void *fd, uint64_t offset, char *block, size_t room)
{
    ssize_t got = pread(*(int *)fd, block, room, (off_t)offset);
    return got > 0 ? got : MHD_CONTENT_READER_END_WITH_ERROR;
}

static void close_file(void *fd)
{
    close(*(int *)fd);
    free(fd);
}

void http_answer_file(http_request *request, const char *content_type, int fd, uint64_t length)
{
    /* libmicrohttpd's own reader of files sends 4 kB at a time. */
    int *file = mem_copy(&fd, 1, sizeof fd);
    struct MHD_Response *response =
        MHD_create_response_from_callback(length, 256 << 10, read_block, file, close_file);
    if (!response)
        close_file(file);
    set_answer(request, MHD_HTTP_OK, content_type, response);
}

/* How well a route's path matches: 0 not at all, and more for a longer match. */
static size_t match(const char *pattern, const char *path)
{
    size_t length = strcspn(pattern, "*");
    if (pattern[length])
        return strncmp(pattern, path, length) == 0 ? length + 1 : 0;
    return strcmp(pattern, path) == 0 ? SIZE_MAX : 0;
}

/* Binds the request to its route, if there is one. Lists the methods of the best path. */
static void find_route(http_request *request, buffer *allowed)
{
    size_t best = 0;
    for (size_t i = 0; i < request->server->binding_count; i++) {
        http_binding binding = request->server->bindings[i];
        size_t score = match(binding.route->path, request->path);
        if (score > best) {
            best = score;
            allowed->length = 0;
            request->binding.route = NULL;
        }
        if (!score || score < best)
            continue;
        buffer_printf(allowed, "%s%s", allowed->length ? ", " : "", binding.route->method);
        if (strcmp(binding.route->method, request->method) == 0)
            request->binding = binding;
    }
}

static void drop_body(http_request *request)
{
    request->server->body_bytes -= request->body.length;
    buffer_free(&request->body);
}

/* Refuses the request unless there is room for `more` bytes of its body. */
static bool has_room(http_request *request, uint64_t more)
{
    size_t most = request->server->access.max_body_bytes;
    if (more > most - request->body.length || request->body.length > most)
        http_answer_error(request, MHD_HTTP_CONTENT_TOO_LARGE,
                          "the body is over the limit of %s. Send it in parts",
                          units_bytes((double)most).text);
    else if (more && request->server->body_bytes + more > HTTP_BODIES_AT_ONCE * most)
        http_answer_error(request, MHD_HTTP_SERVICE_UNAVAILABLE,
                          "too many bodies are waiting. Try again");
    if (request->status)
        drop_body(request);
    return !request->status;
}

static enum MHD_Result add_parameter(void *context, enum MHD_ValueKind kind, const char *name,
                                     const char *value)
{
    (void)kind;
    http_request *request = context;
    if (*name)
        *MEM_PUSH(request->parameters, request->parameter_count) =
            (http_parameter){name, value ? value : ""};
    return MHD_YES;
}

#define SIGN_IN_COOKIE "cacheprint_sign_in"
#define SIGN_IN_PAGE                                                                          \
    "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n"                         \
    "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n"              \
    "<title>Sign in to Cacheprint</title>\n<link rel=\"icon\" href=\"data:,\">\n"             \
    "<main style=\"margin: 22rem auto 0; max-width: 28rem; font-family: sans-serif\">\n"      \
    "<h1>Sign in to Cacheprint</h1>\n"                                                        \
    "<p>The password is the token, and any user name will do. The token is in the file that " \
    "<code>--listen-token-file</code> names, or in <code>$CACHEPRINT_LISTEN_TOKEN</code>.\n"  \
    "<p>Reload this page to be asked again.\n</main>\n"
/* The cookie ends the loop that a browser would make if it sent a password only when challenged. */
#define SIGN_IN_SCRIPT                                                                     \
    "<script>\nconst main = document.querySelector('main'), ask = new XMLHttpRequest();\n" \
    "main.setAttribute('aria-busy', 'true');\n"                                            \
    "ask.open('GET', location.pathname);\n"                                                \
    "ask.setRequestHeader('Accept', 'text/html');\n"                                       \
    "ask.onload = () => {\n"                                                               \
    "  if (ask.status === 401) return main.removeAttribute('aria-busy');\n"                \
    "  document.cookie = '" SIGN_IN_COOKIE "=1; max-age=10';\n"                            \
    "  location.reload();\n"                                                               \
    "};\nask.send();\n</script>\n"

/* Browsers send Upgrade-Insecure-Requests only as they open a page. */
static bool is_first_visit(const http_request *request)
{
    const char *cookies = http_request_header(request, "Cookie");
    return http_request_header(request, "Upgrade-Insecure-Requests") &&
           strcmp(request->method, "GET") == 0 && strcmp(http_request_path(request), "/") == 0 &&
           !http_request_header(request, "Authorization") &&
           !(cookies && strstr(cookies, SIGN_IN_COOKIE));
}

/* Few browsers show the realm, and a page that comes with a Basic challenge shows only once the
 * dialog is cancelled. So a first visit gets the page alone, whose script then draws the challenge
 * and the dialog above its text. A script may look its password up by the realm, so it gets the
 * plain one. */
static void ask_for_token(http_request *request, const char *why)
{
    const char *accept = http_request_header(request, "Accept");
    if (!accept || !strstr(accept, "text/html")) {
        http_answer_header(request, "WWW-Authenticate", "Basic realm=\"cacheprint\"");
        http_answer_error(request, MHD_HTTP_UNAUTHORIZED, "%s", why);
        return;
    }
    bool first = is_first_visit(request);
    const char *page = first ? SIGN_IN_PAGE SIGN_IN_SCRIPT : SIGN_IN_PAGE;
    if (first)
        http_answer_header(request, "Cache-Control", "no-store");
    else
        http_answer_header(
            request, "WWW-Authenticate",
            "Basic realm=\"cacheprint: the password is the token, with any user name\"");
    http_answer(request, first ? MHD_HTTP_OK : MHD_HTTP_UNAUTHORIZED, "text/html; charset=utf-8",
                page, strlen(page));
}

/* Refuses what can be refused before the body is read. */
static void check_head(http_request *request)
{
    struct MHD_Connection *connection = request->connection;
    MHD_get_connection_values(connection, MHD_GET_ARGUMENT_KIND, add_parameter, request);
    *MEM_PUSH(request->parameters, request->parameter_count) = (http_parameter){0};
    AUTO(buffer) allowed = {0};
    find_route(request, &allowed);
    const char *length = http_request_header(request, "Content-Length");
    const http_route *route = request->binding.route;
    error why;
    unsigned status =
        http_access_check(&request->server->access, request, route && route->open, &why);
    size_t head_bytes =
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_REQUEST_HEADER_SIZE)->header_size;
    if (request->peer->over_limit || request->server->closing) {
        http_answer_error(request, MHD_HTTP_SERVICE_UNAVAILABLE,
                          "no more connections are taken now. Try again");
    } else if (status == MHD_HTTP_UNAUTHORIZED) {
        ask_for_token(request, why.text);
    } else if (status) {
        http_answer_error(request, status, "%s", why.text);
    } else if (head_bytes > HTTP_MAX_HEAD_BYTES ||
               request->parameter_count > HTTP_MAX_PARAMETERS + 1) {
        http_answer_error(request, MHD_HTTP_REQUEST_HEADER_FIELDS_TOO_LARGE,
                          "a request's head has at most %d bytes and %d parameters. Send fewer",
                          HTTP_MAX_HEAD_BYTES, HTTP_MAX_PARAMETERS);
    } else if (!allowed.length) {
        http_answer_error(request, MHD_HTTP_NOT_FOUND, "nothing is at %.200s. Check the path",
                          request->path);
    } else if (!route) {
        http_answer_header(request, "Allow", allowed.data);
        http_answer_error(request, MHD_HTTP_METHOD_NOT_ALLOWED, "%.200s takes no %.20s. Use %s",
                          request->path, request->method, allowed.data);
    } else {
        has_room(request, length ? strtoull(length, NULL, 10) : 0);
    }
    request->peer->unread_body = request->status;
}

static enum MHD_Result send_answer(http_request *request)
{
    request->peer->deadline_ms = 0;
    return MHD_queue_response(request->connection, request->status, request->response);
}

enum MHD_Result http_request_step(void *server, struct MHD_Connection *connection, const char *path,
                                  const char *method, const char *version, const char *upload,
                                  size_t *upload_bytes, void **state)
{
    (void)version;
    http_request *request = *state;
    if (!request) {
        *state = request = mem_array(1, sizeof *request);
        *request = (http_request){
            server, connection,
            MHD_get_connection_info(connection, MHD_CONNECTION_INFO_SOCKET_CONTEXT)->socket_context,
            .method = strcmp(method, "HEAD") == 0 ? "GET" : method, .path = mem_text(path)};
        check_head(request);
        return request->status ? send_answer(request) : MHD_YES;
    }
    if (*upload_bytes) {
        /* No answer can be sent in mid-body, so the rest of a refused one is dropped. */
        if (!request->status && has_room(request, *upload_bytes)) {
            buffer_append(&request->body, upload, *upload_bytes);
            request->server->body_bytes += *upload_bytes;
        }
        *upload_bytes = 0;
        return MHD_YES;
    }
    if (!request->status && request->server->closing)
        return MHD_NO;
    if (!request->status)
        request->binding.route->handler(request->binding.context, request);
    if (request->status)
        return send_answer(request);
    request->peer->deadline_ms = 0;
    request->suspended = true;
    MHD_suspend_connection(connection);
    return MHD_YES;
}

void http_request_end(void *server, struct MHD_Connection *connection, void **state,
                      enum MHD_RequestTerminationCode how)
{
    (void)server, (void)connection, (void)how;
    http_request *request = *state;
    if (!request)
        return;
    request->peer->deadline_ms =
        uv_now(request->server->poll.loop) + request->server->access.timeout_ms;
    if (request->response)
        MHD_destroy_response(request->response);
    drop_body(request);
    text_list_free(&request->headers);
    MEM_FREE(request->parameters, request->path, request);
    *state = NULL;
}
