#include "collector/store/state/delivery.h"

#include "collector/store/sql.h"

int64_t store_outbox_add(store *s, const char *url, const char *key, const char *body, double now_s)
{
    sql_run(s, "INSERT INTO outbox_messages (url, key, body, at_s) VALUES ($1, $2, $3, $4)", "tttd",
            url, key, body, now_s);
    return sql_run(s,
                   "DELETE FROM outbox_messages WHERE at_s < $3 OR (url = $1 AND id <= (SELECT id"
                   " FROM outbox_messages WHERE url = $1 ORDER BY id DESC LIMIT 1 OFFSET $2))",
                   "tid", url, OUTBOX_MOST_PER_URL, now_s - OUTBOX_LONGEST_WAIT_S);
}

bool store_outbox_next(store *s, const char *after, store_message *out)
{
    return sql_get(s,
                   "SELECT id, url, key, body FROM outbox_messages WHERE url > $1"
                   " ORDER BY url, id LIMIT 1",
                   "t>lTTT", after, &out->id, &out->url, &out->key, &out->body);
}

bool store_outbox_remove(store *s, int64_t id)
{
    return sql_run(s, "DELETE FROM outbox_messages WHERE id = $1", "l", id);
}

int64_t store_outbox_length(store *s)
{
    return sql_integer(s, "SELECT count(*) FROM outbox_messages", "");
}

int64_t store_last_merge_frame(store *s)
{
    return sql_integer(s, "SELECT max(frame) FROM windows", "");
}

size_t store_list_others_merges(store *s, int64_t *after, int64_t *frames, size_t most)
{
    sql_rows rows =
        sql_query(s,
                  "SELECT frame, rolled = 0 AND NOT is_ours(pop) FROM windows WHERE frame > $1"
                  " ORDER BY frame LIMIT $2",
                  "ll", *after, (int64_t)most);
    size_t count = 0;
    for (int64_t wanted; sql_next(&rows, "ll", after, &wanted); count += (size_t)wanted)
        frames[count] = *after;
    return count;
}

#define UNPUBLISHED " FROM windows WHERE published_version < merged_version "

size_t store_list_unpublished(store *s, store_merge *out, size_t most)
{
    sql_rows rows = sql_query(s,
                              "SELECT id, merged_version, frame, frame_bytes, pop" UNPUBLISHED
                              "AND frame > 0 ORDER BY merged_version LIMIT $1",
                              "l", (int64_t)most);
    size_t count = 0;
    for (store_merge m;
         sql_next(&rows, "llllT", &m.window, &m.version, &m.frame, &m.frame_bytes, &m.pop);)
        out[count++] = m;
    return count;
}

int64_t store_count_unpublished(store *s)
{
    return sql_integer(s, "SELECT count(*)" UNPUBLISHED, "");
}

void store_mark_published(store *s, const store_merge *merge)
{
    sql_run(s, "UPDATE windows SET published_version = $2 WHERE id = $1", "ll", merge->window,
            merge->version);
}

void store_set_destination(store *s, const char *url)
{
    if (sql_run(s, "DELETE FROM publish_destination WHERE url != $1", "t", url))
        sql_run(s, "UPDATE windows SET published_version = 0", "");
    sql_run(s, "INSERT INTO publish_destination VALUES ($1) ON CONFLICT DO NOTHING", "t", url);
}
