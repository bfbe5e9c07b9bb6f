#include "collector/store/state/inputs.h"

#include "collector/store/sql.h"

void store_note_offset(store *s, const char *topic, int partition, int64_t offset, bool skip_gaps)
{
    sql_run(s,
            "INSERT INTO inputs_offsets VALUES ($1, $2, $5) ON CONFLICT (url, part)"
            " DO UPDATE SET next = $3 + 1 WHERE $4 = 1 OR inputs_offsets.next = $3",
            "tilil", topic, partition, offset, skip_gaps, skip_gaps || !offset ? offset + 1 : 0);
}

int64_t store_next_offset(store *s, const char *topic, int partition)
{
    return sql_integer(s, "SELECT next FROM inputs_offsets WHERE url = $1 AND part = $2", "ti",
                       topic, partition);
}

bool store_knows_topic(store *s, const char *topic)
{
    return sql_integer(s, "SELECT 1 FROM inputs_offsets WHERE url = $1", "t", topic);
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
