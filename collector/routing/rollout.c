#include "collector/routing/rollout.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>
#include <xxhash.h>

#include "core/base/buffer.h"

enum { ROLLOUT_VERSION = 1, MAX_FILE_BYTES = 256 << 20 };

int64_t rollout_goal(const provision_plan *plan)
{
    AUTO(buffer) text = {0};
    for (const provision_share *s = plan->items; s < plan->items + plan->count; s++)
        buffer_printf(&text, "%s\n%s\n%.6f\n", s->class_name, s->site, s->share);
    return XXH32(text.data, text.length, 0);
}

static bool from_json(json_t *json, const provision_sites *sites, rollout *r, error *err)
{
    json_t *now, *previous = NULL;
    json_int_t version = json_integer_value(json_object_get(json, "version"));
    json_int_t goal = 0, step = 0, steps = 0;
    if (version > ROLLOUT_VERSION)
        return error_set(err, "a newer Cacheprint wrote it");
    if (version < 1 ||
        json_unpack(json, "{so s?o s?I s?I s?I}", "classes", &now, "previous", &previous, "goal",
                    &goal, "step", &step, "steps", &steps) != 0 ||
        step < 0 || step > steps)
        return error_set(err, "it is not a table of buckets");
    *r = (rollout){.goal = goal, .step = step, .steps = steps};
    return buckets_from_json(now, sites, &r->now, err) &&
           (!json_array_size(previous) || buckets_from_json(previous, sites, &r->previous, err));
}

bool rollout_read(const char *path, const provision_sites *sites, rollout *r, error *err)
{
    AUTO(buffer) text = {0};
    if (access(path, F_OK) != 0 && errno == ENOENT)
        return true;
    if (!buffer_read_file(&text, path, MAX_FILE_BYTES, err))
        return false;
    if (!text.length)
        return true;
    json_error_t why;
    size_t mark = strncmp(text.data, "\xEF\xBB\xBF", 3) == 0 ? 3 : 0;
    json_t *json = json_loadb(text.data + mark, text.length - mark, 0, &why);
    error fault;
    bool ok = json ? from_json(json, sites, r, &fault)
                   : error_set(&fault, "line %d is not JSON", why.line);
    json_decref(json);
    return ok || error_set(err,
                           "%s: %.200s. Restore the file, or give --buckets another name to start "
                           "a new table",
                           path, fault.text);
}

void rollout_print(const rollout *r, const provision_sites *sites, FILE *out)
{
    json_t *json =
        json_pack("{si sI sI sI so so}", "version", ROLLOUT_VERSION, "goal", (json_int_t)r->goal,
                  "step", (json_int_t)r->step, "steps", (json_int_t)r->steps, "classes",
                  buckets_json(&r->now, sites), "previous", buckets_json(&r->previous, sites));
    json_dumpf(json, out, JSON_INDENT(1));
    fputc('\n', out);
    json_decref(json);
}

void rollout_free(rollout *r)
{
    bucket_table_free(&r->now);
    bucket_table_free(&r->previous);
}

bool rollout_is_under_way(const rollout *r, int64_t goal)
{
    return r->goal == goal && r->step < r->steps;
}

static bool differs(const bucket_table *target, const bucket_table *now)
{
    bool any = target->count != now->count;
    for (size_t j = 0; !any && j < target->count; j++)
        any = strcmp(target->classes[j]->name, now->classes[j]->name) != 0 ||
              buckets_moved(target->classes[j], now) > 0;
    return any;
}

void rollout_step(rollout *r, bucket_table *target, int64_t goal, int64_t steps)
{
    bool changes = differs(target, &r->now), goes_on = rollout_is_under_way(r, goal);
    if (changes && !goes_on && goal != ROLLOUT_BACK) {
        bucket_table_free(&r->previous);
        r->previous = buckets_copy(&r->now);
    }
    r->step = goes_on && r->steps == steps ? r->step : 0;
    r->goal = goal;
    r->steps = steps;
    r->step = changes && r->now.count ? r->step + 1 : steps;
    buckets_step(target, &r->now, 1, (size_t)(steps - r->step + 1));
    bucket_table_free(&r->now);
    r->now = *target;
    *target = (bucket_table){0};
}
