/* Prints a topic's first COUNT messages, each as a line of its key, a tab and its text, and exits.
 *
 *   kafka-consume kafka://HOST:PORT/TOPIC COUNT */
#include <stdlib.h>

#include "core/base/notice.h"
#include "core/net/kafka.h"

static bool on_batch(void *context, const kafka_batch *batch)
{
    long *left = context;
    const kafka_message *end = batch->messages + batch->message_count;
    for (const kafka_message *m = batch->messages; *left > 0 && m != end; m++, --*left)
        printf("%.*s\t%.*s\n", (int)m->key_length, m->key ? (const char *)m->key : "",
               (int)m->length, m->bytes ? (const char *)m->bytes : "");
    return true;
}

int main(int argc, char **argv)
{
    uv_loop_t *loop = uv_default_loop();
    long left = argc == 3 ? strtol(argv[2], NULL, 10) : 0;
    error err;
    kafka_consumer *consumer =
        kafka_consumer_new(loop, argc == 3 ? argv[1] : "", "kafka-consume", &(kafka_settings){0},
                           (kafka_handlers){on_batch, .context = &left}, &err);
    if (!consumer)
        return notice_failure(&err);
    while (left > 0)
        uv_run(loop, UV_RUN_ONCE);
    kafka_consumer_free(consumer);
    uv_run(loop, UV_RUN_DEFAULT);
    uv_loop_close(loop);
    return 0;
}
