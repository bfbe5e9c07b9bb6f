#include "core/model/miniature/label.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/model/cache/model_file.h"

/* A limit that moves by less than this share has only been measured again. */
#define NOTICEABLE 0.1

static json_t *differences_from_defaults(const cache_model *m)
{
    cache_model defaults = cache_model_of_server(m->server);
    defaults.server = LOG_SERVER_NONE; /* so that the server is named */
    json_t *fields = cache_model_json(m), *usual = cache_model_json(&defaults), *value;
    const char *key;
    json_object_foreach (usual, key, value)
        if (strcmp(key, "model_version") != 0 && json_equal(json_object_get(fields, key), value))
            json_object_del(fields, key);
    json_decref(usual);
    return fields;
}

char *model_label_text(const model_label *label)
{
    json_t *out = json_pack("{s:o}", "model", differences_from_defaults(&label->model));
    if (label->agreement > 0)
        json_object_set_new(out, "agreement", json_real(round(label->agreement * 1e4) / 1e4));
    if (label->since_s)
        json_object_set_new(out, "since", json_integer(label->since_s));
    if (*label->change)
        json_object_set_new(out, "change", json_of_text(label->change));
    char *text = json_dumps(out, JSON_COMPACT | JSON_REAL_PRECISION(15));
    json_decref(out);
    return text;
}

bool model_label_parse(const char *text, model_label *out)
{
    json_t *label = text ? json_loads(text, 0, NULL) : NULL;
    AUTO_FREE char *fields = json_dumps(json_object_get(label, "model"), JSON_COMPACT);
    const char *change = json_string_value(json_object_get(label, "change"));
    *out = (model_label){.agreement = json_number_value(json_object_get(label, "agreement")),
                         .since_s = json_integer_value(json_object_get(label, "since"))};
    text_clean(out->change, sizeof out->change, change ? change : "", change ? strlen(change) : 0);
    json_decref(label);
    return fields && cache_model_parse(fields, &out->model, &(error){0});
}

/* The limits beside the size. */
static const struct {
    size_t offset;
    const char *name;
    units_text (*show)(double value);
} limits[] = {
    {offsetof(cache_model, idle_expiry_s), "idle expiry", units_duration},
    {offsetof(cache_model, max_object_bytes), "largest object", units_bytes},
    {offsetof(cache_model, max_keys), "key limit", units_count},
    {offsetof(cache_model, ram_bytes), "RAM cache", units_bytes},
};

static double limit_of(const cache_model *m, size_t row)
{
    return *(const double *)((const char *)m + limits[row].offset);
}

static bool has_ttls(const cache_model *m)
{
    return m->obeys_logged_ttl || m->class_ttl_count;
}

void model_describe(const cache_model *m, buffer *out)
{
    buffer_printf(out, "%s", m->eviction.name);
    if (m->cache_bytes > 0)
        buffer_printf(out, " of %s", units_bytes(m->cache_bytes).text);
    if (m->min_uses > 1)
        buffer_printf(out, ", stored on use %d", (int)m->min_uses);
    for (size_t i = 0; i < COUNT_OF(limits); i++)
        if (limit_of(m, i) > 0)
            buffer_printf(out, ", %s %s", limits[i].name, limits[i].show(limit_of(m, i)).text);
    if (m->slice_bytes > 0)
        buffer_printf(out, ", in slices of %s that each count as a request",
                      units_bytes(m->slice_bytes).text);
    buffer_printf(out, "%s%s", has_ttls(m) ? ", with TTLs" : "",
                  m->stores_ranges ? "" : ", ranges passed on");
}

static bool differs(double before, double after)
{
    return fabs(after - before) > NOTICEABLE * fmax(before, after);
}

/* Starts one more phrase of a change that began at `start`. */
static buffer *next_phrase(buffer *out, size_t start)
{
    buffer_printf(out, "%s", out->length > start ? ", and " : "");
    return out;
}

static double class_ttl_s(const cache_model *m, const char *class_name)
{
    const cache_class_ttl *row = cache_model_class_ttl(m, class_name);
    return row ? row->ttl_s : -1;
}

static bool has_other_ttls(const cache_model *a, const cache_model *b)
{
    for (const cache_class_ttl *t = a->class_ttls; t < a->class_ttls + a->class_ttl_count; t++)
        if (differs(t->ttl_s, class_ttl_s(b, t->name)))
            return true;
    return false;
}

static void describe_size_change(double before, double after, buffer *out)
{
    if (before == 0)
        buffer_printf(out, "began to fill, at %s", units_bytes(after).text);
    else if (after == 0)
        buffer_printf(out, "stopped filling at %s", units_bytes(before).text);
    else
        buffer_printf(out, "%s from %s to %s", after < before ? "shrank" : "grew",
                      units_bytes(before).text, units_bytes(after).text);
}

bool model_describe_change(const cache_model *before, const cache_model *after, buffer *out)
{
    size_t start = out->length;
    /* Where another limit keeps the cache from filling, the log says nothing of its size. */
    bool hides_size = after->cache_bytes == 0 && after->idle_expiry_s + after->max_keys > 0;
    if (!hides_size && differs(before->cache_bytes, after->cache_bytes))
        describe_size_change(before->cache_bytes, after->cache_bytes, out);
    /* A policy shows only in what is evicted. */
    if (before->cache_bytes > 0 && after->cache_bytes > 0 &&
        before->eviction.policy != after->eviction.policy)
        buffer_printf(next_phrase(out, start), "changed from %s to %s", before->eviction.name,
                      after->eviction.name);
    if (before->min_uses != after->min_uses)
        buffer_printf(next_phrase(out, start), "began to store objects on use %d, not %d",
                      (int)after->min_uses, (int)before->min_uses);
    for (size_t i = 0; i < COUNT_OF(limits); i++) {
        double old = limit_of(before, i), new = limit_of(after, i);
        if (differs(old, new))
            buffer_printf(next_phrase(out, start), "changed its %s from %s to %s", limits[i].name,
                          old > 0 ? limits[i].show(old).text : "none",
                          new > 0 ? limits[i].show(new).text : "none");
    }
    if (has_other_ttls(before, after) || has_other_ttls(after, before))
        buffer_printf(next_phrase(out, start), "changed its TTLs");
    return out->length > start;
}

bool model_has_same_curves(const cache_model *a, const cache_model *b)
{
    cache_model resized = *b;
    resized.cache_bytes = a->cache_bytes;
    AUTO_FREE char *of_a = model_label_text(&(model_label){*a});
    AUTO_FREE char *of_b = model_label_text(&(model_label){resized});
    return strcmp(of_a, of_b) == 0;
}
