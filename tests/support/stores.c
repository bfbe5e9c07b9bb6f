#include "tests/support/stores.h"

#include <arpa/inet.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "collector/store/driver.h"

static const char postgres_script[] = SCRIPTS "/postgres.sh";

static buffer url; /* empty while SQLite is under test */

static int free_port(void)
{
    struct sockaddr_in address = {AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t length = sizeof address;
    int probe = socket(AF_INET, SOCK_STREAM, 0);
    assert_int_equal(bind(probe, (struct sockaddr *)&address, length), 0);
    assert_int_equal(getsockname(probe, (struct sockaddr *)&address, &length), 0);
    close(probe);
    return ntohs(address.sin_port);
}

/* The child ends with this program, even if that crashes. */
static pid_t spawn(const char *const *words)
{
    pid_t child = fork();
    if (child)
        return child;
    prctl(PR_SET_PDEATHSIG, SIGQUIT);
    execv(*words, (char *const *)words);
    _exit(127);
}

static bool is_installed(void)
{
    int status = 1;
    waitpid(spawn((const char *[]){postgres_script, "installed", NULL}), &status, 0);
    return status == 0;
}

static bool takes_connections(void)
{
    error err;
    buffer_free(&url);
    if (!buffer_read_file(&url, scratch_path("postgres/url"), 1000, &err) || !url.length)
        return false;
    url.data[url.length - 1] = '\0';
    store *s = store_open_reader(&(store_place){.url = url.data}, &err);
    store_close(s);
    return s != NULL;
}

static pid_t start_server(void)
{
    AUTO_FREE char *port = mem_printf("%d", free_port());
    chmod(scratch_path(""), 0711); /* for the server, if it runs as another user */
    pid_t server = spawn((const char *[]){postgres_script, "run", scratch_path("postgres"), port,
                                          "fsync=off", "log_min_messages=panic", NULL});
    while (!takes_connections()) {
        assert_int_equal(waitpid(server, NULL, WNOHANG), 0);
        usleep(100000);
    }
    return server;
}

int run_on_each_store(const struct CMUnitTest *tests, size_t count)
{
    int failed = _cmocka_run_group_tests("SQLite", tests, count, NULL, NULL);
    if (!is_installed()) {
        print_error("PostgreSQL is not tested. Run scripts/packages.sh test\n");
        return failed + (getenv("CI") != NULL);
    }
    pid_t server = start_server();
    failed += _cmocka_run_group_tests("PostgreSQL", tests, count, NULL, NULL);
    kill(server, SIGQUIT);
    waitpid(server, NULL, 0);
    buffer_free(&url);
    return failed;
}

store_place empty_place(void)
{
    static int count;
    AUTO_FREE char *name = mem_printf("store-%d", count++);
    if (url.length) {
        error err;
        store *s = store_connect(&postgres_driver, NULL, url.data, true, &err);
        assert_ok(s, err);
        s->driver->run_script(s, "DROP SCHEMA IF EXISTS cacheprint, cacheprint_store CASCADE");
        assert_ok(store_ok(s, &err), err);
        store_close(s);
    }
    return (store_place){scratch_path(name), url.data};
}
