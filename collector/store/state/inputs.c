#include "collector/store/state/inputs.h"

#include "collector/store/sql.h"

bool store_read_offset(store *s, const char *topic, int partition, store_offset *out)
{
    return sql_get(s, "SELECT next, mark, stamp FROM inputs_offsets WHERE url = $1 AND part = $2",
                   "ti>lll", topic, partition, &out->next, (int64_t *)&out->mark,
                   (int64_t *)&out->stamp);
}

void store_save_offset(store *s, const char *topic, int partition, store_offset offset)
{
    sql_run(s,
            "INSERT INTO inputs_offsets VALUES ($1, $2, $3, $4, $5) ON CONFLICT (url, part)"
            " DO UPDATE SET next = $3, mark = $4, stamp = $5",
            "tilll", topic, partition, offset.next, (int64_t)offset.mark, (int64_t)offset.stamp);
}

void store_add_gap(store *s, const char *topic, int partition, const char *cause, int64_t first,
                   int64_t count, double now_s)
{
    sql_run(s,
            "INSERT INTO inputs_gaps VALUES ($1, $2, $3, $4, 1, $5, $6)"
            " ON CONFLICT (url, cause, part) DO UPDATE SET first = least(inputs_gaps.first, $4),"
            " gaps = inputs_gaps.gaps + 1, messages = inputs_gaps.messages + $5, last_s = $6",
            "ttilld", topic, cause, partition, first, count, now_s);
}

bool store_take_skipped(store *s, const char *topic, int partition, int64_t *first)
{
    return sql_get(s, "SELECT first FROM inputs_gaps WHERE url = $1 AND cause = $2 AND part = $3",
                   "tti>l", topic, STORE_SKIPPED, partition, first) &&
           sql_run(s, "DELETE FROM inputs_gaps WHERE url = $1 AND cause = $2 AND part = $3", "tti",
                   topic, STORE_SKIPPED, partition);
}

store_gaps store_read_gaps(store *s, const char *topic, const char *cause)
{
    store_gaps all = {0};
    sql_get(s,
            "SELECT CAST(sum(gaps) AS BIGINT), CAST(sum(messages) AS BIGINT), max(last_s)"
            " FROM inputs_gaps WHERE url = $1 AND cause = $2 GROUP BY url",
            "tt>lld", topic, cause, &all.gaps, &all.messages, &all.last_s);
    return all;
}

int64_t store_file_offset(store *s, const char *directory, const store_file *file)
{
    return sql_integer(s,
                       "SELECT next FROM inputs_files WHERE directory = $1 AND name = $2"
                       " AND bytes = $3 AND changed_ns = $4",
                       "ttll", directory, file->name, file->bytes, file->changed_ns);
}

void store_save_file(store *s, const char *directory, const store_file *file)
{
    sql_run(s,
            "INSERT INTO inputs_files VALUES ($1, $2, $3, $4, $5) ON CONFLICT (directory, name)"
            " DO UPDATE SET bytes = $3, changed_ns = $4, next = $5",
            "ttlll", directory, file->name, file->bytes, file->changed_ns, file->offset);
}

void store_list_files(store *s, const char *directory, text_list *names)
{
    sql_texts(sql_query(s, "SELECT name FROM inputs_files WHERE directory = $1", "t", directory),
              names);
}

void store_forget_file(store *s, const char *directory, const char *name)
{
    sql_run(s, "DELETE FROM inputs_files WHERE directory = $1 AND name = $2", "tt", directory,
            name);
}
