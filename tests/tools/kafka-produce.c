/* Sends messages to a topic, and exits once the broker has them all.
 *
 *   kafka-produce kafka://HOST:PORT/TOPIC < messages
 *
 * Each message is a line, "LENGTH KEY", and then that many bytes. */
#include <stdlib.h>
#include <string.h>

#include "core/base/mem.h"
#include "core/base/notice.h"
#include "core/net/kafka.h"

enum { MOST_UNDER_WAY = 50000 };

typedef struct {
    size_t under_way;
    error err;
} progress;

static void on_delivery(void *context, uint64_t tag, const error *failure)
{
    (void)tag;
    progress *p = context;
    p->under_way--;
    if (failure)
        p->err = *failure;
}

static bool send_next(kafka_producer *producer, progress *p)
{
    char line[1024], *key;
    if (!fgets(line, sizeof line, stdin))
        return false;
    line[strcspn(line, "\n")] = '\0';
    size_t length = strtoul(line, &key, 10);
    char *body = mem_array(length + 1, 1);
    bool ok = fread(body, 1, length, stdin) == length
                  ? kafka_produce(producer, key + (*key == ' '), body, length, 0, &p->err)
                  : error_set(&p->err, "the last message is cut short");
    free(body);
    p->under_way += ok;
    return ok;
}

int main(int argc, char **argv)
{
    uv_loop_t *loop = uv_default_loop();
    progress p = {0};
    kafka_producer *producer = kafka_producer_new(loop, argc == 2 ? argv[1] : "",
                                                  &(kafka_settings){0}, on_delivery, &p, &p.err);
    for (bool more = producer; more || p.under_way;) {
        if (more && p.under_way < MOST_UNDER_WAY)
            more = send_next(producer, &p);
        else
            uv_run(loop, UV_RUN_ONCE);
    }
    kafka_producer_free(producer);
    uv_run(loop, UV_RUN_DEFAULT);
    uv_loop_close(loop);
    return p.err.kind == ERROR_NONE ? 0 : notice_failure(&p.err);
}
