/* The server and the client on one loop, over loopback. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "core/base/mem.h"
#include "core/net/address.h"
#include "core/net/http_client.h"
#include "core/net/http_server.h"
#include "tests/support/check.h"

#define TOKEN "s3cret"
#define AUTHORIZATION "Authorization: Bearer " TOKEN "\r\n"

enum { MAX_BODY_BYTES = 100 };

static struct {
    uv_loop_t loop;
    http_server *server;
    http_server_settings settings;
    http_request *waiting; /* the request at /later */
    buffer posted, reply;
} rig;

static void answer_parameters(void *context, http_request *request)
{
    (void)context;
    json_t *all = json_object();
    for (const http_parameter *p = http_request_parameters(request); p->name; p++)
        json_object_set_new(all, p->name, json_string(p->value));
    http_answer_json(request, 200, all);
}

static void answer_file_name(void *context, http_request *request)
{
    (void)context;
    const char *path = http_request_path(request);
    http_answer(request, 200, "text/plain", path, strlen(path));
}

static void keep_body(void *context, http_request *request)
{
    (void)context;
    const buffer *body = http_request_body(request);
    buffer_append(&rig.posted, body->data, body->length);
    http_answer(request, 200, "text/plain", "", 0);
}

static void answer_later(void *context, http_request *request)
{
    (void)context;
    rig.waiting = request;
}

static const http_route routes[] = {
    {"GET", "/files/*", answer_file_name},
    {"GET", "/files/query", answer_parameters},
    {"GET", "/healthz", answer_parameters, .open = true},
    {"GET", "/later", answer_later},
    {"POST", "/post", keep_body},
    {NULL},
};

/* `token` may be NULL. */
static void start_server(const char *token)
{
    unsetenv("CACHEPRINT_LISTEN_TOKEN");
    unsetenv("CACHEPRINT_TOKEN");
    rig.settings = (http_server_settings){
        "127.0.0.1:0", token ? scratch_text("token", token) : NULL, .max_connections = 16,
        .timeout_s = 60, .max_body_bytes = MAX_BODY_BYTES};
    error err;
    uv_loop_init(&rig.loop);
    assert_ok(rig.server = http_server_open(&rig.loop, &rig.settings, &err), err);
    http_server_route(rig.server, routes, NULL);
}

/* Every handle must have been closed. */
static void stop_server(void)
{
    http_server_close(rig.server);
    uv_run(&rig.loop, UV_RUN_DEFAULT);
    assert_int_equal(uv_loop_close(&rig.loop), 0);
    buffer_free(&rig.posted);
    buffer_free(&rig.reply);
}

/* `target` is the method and the path. Each of `headers` ends in CR LF. */
static int send_request(const char *target, const char *headers)
{
    socket_address address;
    error err;
    assert_ok(
        address_resolve(strrchr(http_server_url(rig.server), '/') + 1, SOCK_STREAM, &address, &err),
        err);
    int fd = socket(AF_INET, SOCK_STREAM, 0);
    assert_int_equal(connect(fd, &address.any, address.length), 0);
    dprintf(fd, "%s HTTP/1.0\r\n%s\r\n", target, headers);
    return fd;
}

/* Runs the loop until the server closes the connection. Returns the status. */
static long read_reply(int fd)
{
    buffer_free(&rig.reply);
    char chunk[4096];
    for (ssize_t got; (got = recv(fd, chunk, sizeof chunk, MSG_DONTWAIT)) != 0;) {
        if (got > 0)
            buffer_append(&rig.reply, chunk, (size_t)got);
        else
            uv_run(&rig.loop, UV_RUN_ONCE);
    }
    close(fd);
    return rig.reply.data ? strtol(rig.reply.data + strlen("HTTP/1.1 "), NULL, 10) : 0;
}

static long ask(const char *target, const char *headers)
{
    return read_reply(send_request(target, headers));
}

TEST(the_longest_route_answers)
{
    start_server(NULL);
    assert_int_equal(ask("GET /files/a%20b", ""), 200);
    assert_contains(rig.reply.data, "\r\n\r\n/files/a b");
    assert_int_equal(ask("GET /files/query?pop=a%26b&fine", ""), 200);
    assert_contains(rig.reply.data, "{\"pop\":\"a&b\",\"fine\":\"\"}");
    assert_int_equal(ask("HEAD /files/a", ""), 200);
    assert_null(strstr(rig.reply.data, "/files/a"));
    assert_int_equal(ask("GET /post", ""), 405);
    assert_contains(rig.reply.data, "Allow: POST\r\n");
    assert_int_equal(ask("GET /absent", ""), 404);
    assert_contains(rig.reply.data, "{\"error\":\"nothing is at /absent");

    buffer metrics = {0};
    http_server_metrics(rig.server, &metrics);
    assert_contains(metrics.data, "cacheprint_http_answers_total{status=\"200\"} 3\n");
    buffer_free(&metrics);
    stop_server();
}

TEST(a_token_guards_all_but_the_open_routes)
{
    start_server(TOKEN);
    assert_int_equal(ask("GET /healthz", ""), 200);
    assert_int_equal(ask("GET /files/a", ""), 401);
    assert_int_equal(ask("GET /files/a", "Authorization: Bearer s3cre\r\n"), 401);
    assert_int_equal(ask("GET /files/a", "Authorization: Bearer " TOKEN TOKEN "\r\n"), 401);
    assert_int_equal(ask("GET /files/a", AUTHORIZATION), 200);
    assert_int_equal(ask("GET /files/a", "Authorization: Basic bWU6czNjcmV0\r\n"), 200);

    error err;
    scratch_text("token", "other");
    assert_ok(http_server_reload(rig.server, &rig.settings, &err), err);
    assert_int_equal(ask("GET /files/a", AUTHORIZATION), 401);
    assert_int_equal(ask("GET /files/a", "Authorization: Bearer other\r\n"), 200);
    stop_server();
}

TEST(without_a_token_only_local_names_and_pages_are_served)
{
    start_server(NULL);
    assert_int_equal(ask("GET /files/a", "Host: localhost:9380\r\n"), 200);
    assert_int_equal(ask("GET /files/a", "Host: site.example\r\n"), 403);
    assert_int_equal(ask("POST /post", "Host: localhost\r\nOrigin: http://localhost\r\n"), 200);
    assert_int_equal(ask("POST /post", "Host: localhost\r\nOrigin: http://site.example\r\n"), 403);

    error err;
    rig.settings.listen = "0.0.0.0:0"; /* only checked: nothing listens there */
    assert_false(http_server_check(&rig.settings, &err));
    assert_contains(err.text, "needs a token");
    stop_server();
}

TEST(a_request_that_waits_holds_up_no_other)
{
    start_server(NULL);
    int fd = send_request("GET /later", "");
    while (!rig.waiting)
        uv_run(&rig.loop, UV_RUN_ONCE);
    assert_int_equal(ask("GET /healthz", ""), 200);
    http_answer_error(rig.waiting, 422, "no %s", "answer");
    assert_int_equal(read_reply(fd), 422);
    assert_contains(rig.reply.data, "{\"error\":\"no answer\"}");
    stop_server();
}

typedef struct {
    bool done;
    int status;
    error failure;
} outcome;

static void on_reply(void *context, int status, const error *failure)
{
    *(outcome *)context = (outcome){true, status, failure ? *failure : (error){0}};
}

static outcome post(const char *token, const char *body, size_t length)
{
    buffer url = {0};
    http_client_route_url(&url, http_server_url(rig.server), "/post");
    http_client_settings settings = {scratch_text("client-token", token)};
    outcome result = {0};
    error err;
    http_client *client = http_client_new(&rig.loop, url.data, &settings, on_reply, &result, &err);
    assert_ok(client, err);
    http_client_post(client, "application/octet-stream", body, length);
    while (!result.done)
        uv_run(&rig.loop, UV_RUN_ONCE);
    http_client_free(client);
    buffer_free(&url);
    return result;
}

TEST(the_client_delivers_a_body_or_quotes_the_refusal)
{
    static const char body[MAX_BODY_BYTES + 1] = "a\0b";
    start_server(TOKEN);
    outcome result = post(TOKEN, body, MAX_BODY_BYTES);
    assert_int_equal(result.status, 200);
    assert_int_equal(result.failure.kind, ERROR_NONE);
    result = post(TOKEN, body, MAX_BODY_BYTES + 1);
    assert_int_equal(result.status, 413);
    assert_contains(result.failure.text, "/post: HTTP 413: the body is over the limit of 100 B");
    result = post("wrong", body, 1);
    assert_int_equal(result.status, 401);
    assert_contains(result.failure.text, "CACHEPRINT_TOKEN");
    assert_int_equal(rig.posted.length, MAX_BODY_BYTES);
    assert_memory_equal(rig.posted.data, body, MAX_BODY_BYTES);
    stop_server();
}

TEST(urls_are_joined_and_escaped)
{
    static const char *const bases[] = {"http://h/x", "http://h/x/", "http://h/x/v1/curve?old"};
    for (size_t i = 0; i < COUNT_OF(bases); i++) {
        buffer url = {0};
        http_client_route_url(&url, bases[i], "/v1/curve");
        http_client_add_parameter(&url, "pop", "a&b c");
        http_client_add_parameter(&url, "server", NULL);
        assert_string_equal(url.data, "http://h/x/v1/curve&pop=a%26b%20c");
        buffer_free(&url);
    }
    error err;
    assert_false(http_client_check("http://me:" TOKEN "@127.0.0.1/", NULL, &err));
    assert_null(strstr(err.text, TOKEN));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_longest_route_answers),
        cmocka_unit_test(a_token_guards_all_but_the_open_routes),
        cmocka_unit_test(without_a_token_only_local_names_and_pages_are_served),
        cmocka_unit_test(a_request_that_waits_holds_up_no_other),
        cmocka_unit_test(the_client_delivers_a_body_or_quotes_the_refusal),
        cmocka_unit_test(urls_are_joined_and_escaped),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
