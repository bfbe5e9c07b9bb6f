#include "agent/state/state.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#include "agent/state/checkpoint.h"
#include "agent/state/disk.h"
#include "core/base/mem.h"
#include "core/base/notice.h"

#define CHECKPOINT "checkpoint"
#define POSITIONS "positions"

enum { LOCK_TRIES = 20, LOCK_PAUSE_US = 50000 };

static bool lock(state *s, error *err)
{
    AUTO_FREE char *path = mem_printf("%s/lock", s->directory);
    s->lock_fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    int result = -1;
    /* An agent that was just killed may take a moment to release the lock. */
    for (int i = 0; s->lock_fd >= 0 && i < LOCK_TRIES; i++, usleep(LOCK_PAUSE_US))
        if ((result = flock(s->lock_fd, LOCK_EX | LOCK_NB)) == 0 || errno != EWOULDBLOCK)
            break;
    if (result != 0 && errno == EWOULDBLOCK)
        error_set(err,
                  "%s: another agent is using this state directory. Stop it, or give each agent a "
                  "--state-dir of its own",
                  s->directory);
    else if (result != 0)
        error_set(err, "%s: %s. Give a --state-dir on a local disk that this user may write", path,
                  strerror(errno));
    return result == 0;
}

static json_t *server_of(const snapshotter *maker)
{
    const char *server = maker->settings.server ? maker->settings.server : "";
    char clean[1024];
    text_clean(clean, sizeof clean, server, strlen(server));
    return json_string(clean);
}

static bool load_head(state *s, json_t *head, snapshotter *maker, uint64_t *next_segment)
{
    json_int_t serial, stream, next_number, next;
    json_t *server, *inputs;
    if (json_unpack(head, "{sI so sI sI sI so}", "serial", &serial, "server", &server, "stream",
                    &stream, "next_snapshot", &next_number, "next_segment", &next, "inputs",
                    &inputs) != 0)
        return false;
    s->serial = (uint64_t)serial;
    s->inputs = json_incref(inputs);
    *next_segment = (uint64_t)next;
    /* If the directory was cloned with a machine's image, the server's name differs. It then needs
     * a new stream, or its snapshots would have the ids of the original's. */
    json_auto_t *own = server_of(maker);
    if (json_equal(server, own)) {
        maker->stream = (uint64_t)stream;
        maker->next_number = (uint64_t)next_number;
    }
    return true;
}

/* Loads the checkpoint or the positions file. A damaged one is renamed. */
static checkpoint_status recover_from(state *s, const char *name, snapshotter *maker,
                                      uint64_t *next_segment, error *err)
{
    checkpoint c;
    checkpoint_status status = checkpoint_open(&c, s->directory, name, err);
    if (status == CHECKPOINT_OK &&
        !((strcmp(name, CHECKPOINT) != 0 || snapshotter_load(maker, c.rest, err)) &&
          (load_head(s, c.head, maker, next_segment) ||
           error_set(err, "its head lacks a field")))) {
        error_at(err, "%s/%s", s->directory, name);
        status = CHECKPOINT_DAMAGED;
    }
    checkpoint_close(&c);
    if (status == CHECKPOINT_DAMAGED) {
        AUTO_FREE char *aside = mem_printf("%s.damaged", name);
        disk_rename(s->directory, name, aside);
        notice_warn("%s, so it is damaged. It is set aside as %s", err->text, aside);
    }
    return status;
}

static bool recover(state *s, snapshotter *maker, uint64_t *next_segment, error *err)
{
    snapshotter_start_stream(maker);
    checkpoint_status first = recover_from(s, CHECKPOINT, maker, next_segment, err);
    if (first == CHECKPOINT_OK || first == CHECKPOINT_UNUSABLE)
        return first == CHECKPOINT_OK;
    checkpoint_status second = recover_from(s, POSITIONS, maker, next_segment, err);
    snapshotter_start_stream(maker);
    if (second == CHECKPOINT_OK)
        notice_warn("with no checkpoint, the stack starts cold and the window that was open is "
                    "lost. The logs are read from where they were left, so no line counts twice");
    else if (first == CHECKPOINT_DAMAGED || second == CHECKPOINT_DAMAGED)
        notice_warn("with no checkpoint, the agent starts as if for the first time. With "
                    "--from-start, lines that were counted before will count again");
    return second != CHECKPOINT_UNUSABLE;
}

bool state_open(state *s, const char *directory, snapshotter *maker, error *err)
{
    *s = (state){mem_text(directory), -1};
    uint64_t next_segment = UINT64_MAX;
    return disk_make_directory(directory, 0700, err) && lock(s, err) &&
           recover(s, maker, &next_segment, err) &&
           (s->spool = spool_open(directory, next_segment, err)) &&
           (s->journal =
                journal_open(directory, s->serial, maker->classes, snapshotter_add, maker, err));
}

void state_close(state *s)
{
    if (!s->directory)
        return;
    journal_close(s->journal);
    spool_close(s->spool);
    json_decref(s->inputs);
    if (s->lock_fd >= 0)
        close(s->lock_fd);
    free(s->directory);
    *s = (state){0};
}

static bool write_checkpoint(const state *s, const snapshotter *maker, json_t *inputs, error *err)
{
    json_auto_t *head = json_pack("{sI so sI sI sI sO}", "serial", (json_int_t)s->serial + 1,
                                  "server", server_of(maker), "stream", (json_int_t)maker->stream,
                                  "next_snapshot", (json_int_t)maker->next_number, "next_segment",
                                  (json_int_t)spool_next(s->spool), "inputs", inputs);
    bool ok = checkpoint_write(s->directory, CHECKPOINT, head, maker->profiler, err);
    error ignored;
    /* Stale positions are worse than none: they would silently count lines twice. */
    if (ok && !checkpoint_write(s->directory, POSITIONS, head, NULL, &ignored))
        disk_remove(s->directory, POSITIONS);
    return ok;
}

bool state_commit(state *s, snapshotter *maker, json_t *inputs, error *err)
{
    if (!spool_stage(s->spool, &maker->frames, err) || !write_checkpoint(s, maker, inputs, err)) {
        spool_roll_back(s->spool);
        json_decref(inputs);
        return false;
    }
    json_decref(s->inputs);
    s->inputs = inputs;
    journal_restart(s->journal, ++s->serial);
    buffer_free(&maker->frames);
    spool_commit(s->spool);
    return true;
}
